import { durationMs } from "../../../crds/fields/units.ts";
import { DEFAULT_MAX_DELAY } from "../../../crds/site/purge.ts";
import { World } from "../../purge/simulation/world.ts";

const WINDOW_MS = 2000;

/** What the real sync protocol sends in a simulated pool of that size, as JSON before TLS. */
export function simulateTraffic(replicas: number, purgesPerSecond: number) {
  let sent: { messages: number; bytes: number } | undefined;
  const tap = (message: object) => {
    if (sent) sent = { messages: sent.messages + 1, bytes: sent.bytes + JSON.stringify(message).length + 1 };
  };
  const world = new World(1, { maxDelayMs: durationMs(DEFAULT_MAX_DELAY), tap });
  const procs = Array.from({ length: replicas }, () => {
    world.pass(5);
    return world.addPod().proc;
  });
  let [taken, done] = [0, 0];

  function pass(purges: number) {
    sent = { messages: 0, bytes: 0 };
    for (let index = 0; index < purges; index++) {
      const order = { effect: "hard", scope: "url", names: [`www.example.org/wiki/Page_${taken}`] } as const;
      const { sync } = procs[taken++ % replicas];
      world.after((index * WINDOW_MS) / purges, () =>
        sync.submit([order], ({ unreached }) => (done += Number(unreached.length === 0))),
      );
    }
    world.pass(WINDOW_MS);
    return sent;
  }

  // Every replica has taken a purge before, so the vectors are at their full length.
  world.pass(WINDOW_MS);
  pass(replicas);
  world.pass(WINDOW_MS);
  const purges = (purgesPerSecond * WINDOW_MS) / 1000;
  const [idle, busy] = [pass(0), pass(purges)];
  world.pass(100);
  if (done !== taken) throw new Error(`${taken - done} of ${taken} purges did not reach all ${replicas} replicas`);
  const perReplicaSecond = (total: number) => total / replicas / (WINDOW_MS / 1000);
  return {
    idle: { messages: perReplicaSecond(idle.messages), bytes: perReplicaSecond(idle.bytes) },
    purge: { messages: (busy.messages - idle.messages) / purges, bytes: (busy.bytes - idle.bytes) / purges },
  };
}
