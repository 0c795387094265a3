import { Agent } from "node:http";
import { connect } from "node:net";
import { expect, test } from "vitest";
import { send } from "../harness/client.ts";
import { startOrigin } from "../harness/origin.ts";
import { HOST } from "../harness/pool.ts";
import { cacheSite, startUp } from "../harness/up.ts";
import { pages, servePages, times } from "./traffic.ts";
import { until } from "../harness/until.ts";

const TARGETS = pages(300);

/** The system resets the connections that are waiting to be accepted at the moment when a port closes. */
async function metClosedPort(error, address: string) {
  if (error.syscall === "connect") return true;
  return (
    error.isUnanswered &&
    send(address, "/").then(
      () => false,
      ({ syscall }) => syscall === "connect",
    )
  );
}

/** Asks for the targets in turn without a pause. Like a load balancer, it moves on from a port that is closed. */
function startLoad(addresses: () => string[]) {
  const failures = [];
  // A replica that stops may close a connection that has been idle for a second, as any server may.
  const agent = new Agent({ keepAlive: true, scheduling: "fifo", timeout: 500 });
  agent.createConnection = ({ host, port }) => {
    const socket = connect(port, host);
    return socket.on("error", (error) => (error.isUnanswered = socket.bytesRead === 0));
  };
  let [sent, isRunning] = [0, true];
  async function ask(target: string, turn: number) {
    const all = addresses();
    try {
      const { status, body } = await send(all[turn % all.length], target, { agent, headers: { Host: HOST } });
      if (status !== 200 || body !== target) failures.push(`${target}: ${status} ${body}`);
    } catch (error) {
      if (await metClosedPort(error, all[turn % all.length])) await ask(target, turn + 1);
      else failures.push(`${target}: ${error.message}`);
    }
  }
  const workers = times(2, async () => {
    // The divisor moves each target on to another replica in every round.
    for (; isRunning;) await ask(TARGETS[sent % TARGETS.length], sent + Math.floor(sent++ / TARGETS.length));
  });
  return {
    failures,
    round(from = sent) {
      return until(() => sent > from + TARGETS.length + workers.length);
    },
    async [Symbol.asyncDispose]() {
      isRunning = false;
      await Promise.all(workers);
      agent.destroy();
    },
  };
}

test("under `up`, restarts and scaling from 3 to 2 to 5 fail no request and keep the cache warm", async () => {
  await using origin = await startOrigin();
  servePages({ origin });
  const site = (replicas) => [cacheSite("site", { origins: [{ url: origin.url }], replicas })];
  await using up = await startUp(site(3));
  await using load = startLoad(() => up.replicas.map(({ listeners }) => listeners.http));
  await load.round();
  const warmed = origin.requests.length;

  for (const index of [0, 1, 2]) await up.restart(up.replica(index));
  for (const replicas of [2, 5]) await up.edit(site(replicas));
  await load.round();
  expect(up.replicas).toHaveLength(5);
  expect(load.failures).toEqual([]);
  expect(origin.requests.length - warmed).toBeLessThanOrEqual(0.05 * TARGETS.length);
}, 180_000);
