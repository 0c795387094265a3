import { expect, test } from "vitest";
import { PurgeSync } from "../../sidecar/purge/sync/sync.ts";
import { PurgeLog } from "../../sidecar/purge/log/log.ts";
import { TestClock } from "../harness/context.ts";

const MEMBERS = ["a", "b", "c"].map((name, index) => ({ name, peer: `10.0.0.${index + 1}:7000`, state: "ready" }));
const peerOf = (name) => MEMBERS.find((member) => member.name === name).peer;

/** Pods that all listen on one port, so that one that dials the wildcard address reaches itself. */
function pods(wildcard: string) {
  const clock = new TestClock();
  const running = new Map();
  const post = [];
  let incarnations = 0;
  function deliver() {
    while (post.length > 0) post.shift()();
  }
  return {
    deliver,
    kill: (name) => running.delete(peerOf(name)),
    start(name) {
      clock.advance(0.01);
      const sync = new PurgeSync({
        self: { name, address: wildcard, journalId: name, startedMs: clock.nowMs() },
        log: new PurgeLog(`run${++incarnations}`, () => clock.nowMs()),
        clock,
        realMs: () => clock.steadyMs(),
        maxDelayMs: 10_000,
        persist() {},
        send(address, request, onRefused) {
          // A new pod's own first connections may be slower than gossip about it.
          if (sync.self.address === wildcard) return;
          post.push(() => {
            const other = address === wildcard ? sync : running.get(address);
            const response = other ? other.handleRequest(request) : onRefused();
            if (response) sync.handleResponse(response);
          });
        },
      });
      running.set(peerOf(name), sync);
      return sync;
    },
    list(sync, names = ["a", "b", "c"]) {
      sync.self.address = peerOf(sync.self.name);
      sync.setMembers(MEMBERS.filter(({ name }) => names.includes(name)));
      deliver();
    },
    unreachedBy(sync) {
      let unreached;
      for (let tick = 0; tick < 12; tick++) {
        if (tick === 4) sync.submit([{ effect: "hard", scope: "url", names: ["h/"] }], (r) => ({ unreached } = r));
        clock.advance(0.5);
        for (const each of running.values()) each.tick();
        deliver();
      }
      return unreached;
    },
  };
}

test.each(["[::]:7000", "0.0.0.0:7000"])(
  "gossip about a pod that knows itself only as %s does not hide it",
  (wildcard) => {
    const pool = pods(wildcard);
    const [a, c] = [pool.start("a"), pool.start("c")];
    pool.list(a);
    const b = pool.start("b");
    pool.list(c);
    a.check(peerOf("c"));
    pool.deliver();
    pool.list(b);
    expect(pool.unreachedBy(a)).toEqual([]);
  },
);

test("a pod that dies before it knows its address is found again where the list has it", () => {
  const pool = pods("[::]:7000");
  const [a, , c] = ["a", "b", "c"].map(pool.start);
  pool.list(a);
  pool.list(c);
  pool.kill("b");
  a.check();
  pool.deliver();
  pool.list(pool.start("b"));
  expect(pool.unreachedBy(a)).toEqual([]);
});

/** `b` speaks to `a` before it knows its address, and the list that `a` has never names it. */
function withUnlistedPod() {
  const pool = pods("[::]:7000");
  const [a, b] = ["a", "b"].map(pool.start);
  pool.list(a, ["a"]);
  a.addPeer({ ...b.self });
  return { pool, a, b };
}

test("a purge names a pod that is known only by its wildcard as unreached", () => {
  const { pool, a } = withUnlistedPod();
  expect(pool.unreachedBy(a)).toEqual(["b"]);
});

test("a pod that learns its address is reached there, though the list here lacks it", () => {
  const { pool, a, b } = withUnlistedPod();
  pool.list(b, ["a", "b"]);
  expect(pool.unreachedBy(a)).toEqual([]);
  pool.unreachedBy(a);
  expect(a.lease.holds()).toBe(true);
});
