import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { startPool } from "../harness/pool.ts";
import { peerFetches, pages, servePages, sweep, waiting } from "./traffic.ts";
import { until } from "../harness/until.ts";

const FAULTS = [
  ["dead", (_pool, owner) => owner.kill()],
  ["frozen", (pool, owner) => pool.cut(owner)],
];

test.each(FAULTS)("with a %s owner there is no error, one fill, and one attempt to reach it", async (_, strike) => {
  await using pool = await startPool();
  servePages(pool);
  const [owner, ...others] = pool.replicas;
  const [first, ...rest] = pages(30).filter((target) => pool.ownerOf(target) === owner);
  await strike(pool, owner);
  const answers = await Promise.all(others.map((replica) => replica.get(first)));
  expect([answers.map(({ body }) => body), pool.origin.count(first)]).toEqual([[first, first], 1]);

  expect(await sweep({ replicas: others }, rest)).toEqual([]);
  for (const replica of others) expect(await peerFetches(replica, "failed")).toBeLessThanOrEqual(2);
});

test.each(FAULTS)("an owner that is %s while the origin thinks costs no error", async (_, strike) => {
  await using pool = await startPool();
  const held = pool.origin.hold("/a");
  pool.origin.answer("/a", "second", { maxAge: 60 });
  const [owner, [other]] = [pool.ownerOf("/a"), pool.othersThan("/a")];
  const answer = other.get("/a");
  await held.arrived;
  const struck = strike(pool, owner);
  expect(await answer).toMatchObject({ status: 200, body: "second" });
  held.hangUp();
  await struck;
});

/** Strikes the owner when another replica's client has read "first ", and gives what that client reads after it. */
async function restAfter(strike, body: string, headers = {}) {
  await using pool = await startPool();
  const held = pool.origin.hold("/a");
  pool.origin.answer("/a", body, { maxAge: 60, headers });
  const owner = pool.ownerOf("/a");
  const opening = pool.othersThan("/a")[0].open("/a");
  await held.arrived;
  held.begin({ maxAge: 60 });
  held.write("first ");
  const response = await opening;
  await once(response, "readable");
  expect(String(response.read())).toBe("first ");
  const struck = strike(pool, owner);
  const rest = await response.toArray().then(String, () => "cut short");
  held.hangUp();
  await struck;
  return rest;
}

test.each(FAULTS)("a body whose owner is %s halfway is finished from the origin", async (_, strike) => {
  expect(await restAfter(strike, "first and last")).toBe("and last");
});

test.each([
  ["has other bytes", "other and last", {}],
  ["is shorter", "first", {}],
  ["is private", "first and mine", { "Cache-Control": "private" }],
])("two bodies are never joined if the second %s", async (_, body, headers) => {
  expect(await restAfter(FAULTS[0][1], body, headers)).toBe("cut short");
});

test("an owner that waits long for the origin is not taken for frozen", async () => {
  await using pool = await startPool();
  const held = pool.origin.hold("/a");
  const answers = Promise.all(pool.replicas.map((replica) => replica.get("/a")));
  await waiting(pool, 2);
  // Longer than a silent peer is waited for, which takes real time.
  await sleep(1500);
  held.answer("slow", { maxAge: 60 });
  expect([(await answers).map(({ body }) => body), pool.origin.count("/a")]).toEqual([["slow", "slow", "slow"], 1]);
});

test("an owner that thaws is asked again", async () => {
  await using pool = await startPool({ replicas: 2 });
  pool.origin.answer("/a", "body", { maxAge: 60 });
  const [owner, [other]] = [pool.ownerOf("/a"), pool.othersThan("/a")];
  pool.cut(owner);
  await other.get("/a");
  pool.mend();
  await until(async () => {
    await other.purge("/a");
    await other.get("/a");
    return (await peerFetches(other, "fill")) > 0;
  });
  expect((await owner.get("/a")).cacheStatus).toMatch(/^spindrift; hit/);
});

test("two replicas that each take the other for the owner do not wait for each other", async () => {
  await using pool = await startPool({ replicas: 2 });
  servePages(pool);
  for (const { host, name } of pool.replicas) {
    host.setMembers(pool.replicas.map((one) => ({ ...one, state: one.name === name ? "starting" : "ready" })));
  }
  const answers = await Promise.all(pages(10).flatMap((target) => pool.replicas.map((replica) => replica.get(target))));
  expect(answers.map(({ body }) => body)).toEqual(pages(10).flatMap((target) => [target, target]));
});

test("the first replica becomes ready alone, and caches", async () => {
  await using pool = await startPool({ replicas: 0 });
  pool.list({ name: "pending", peer: pool.origin.address }, "starting");
  const first = await pool.add();
  pool.origin.answer("/a", "body", { maxAge: 60 });
  await first.get("/a");
  expect((await first.get("/a")).cacheStatus).toBe("spindrift; hit; ttl=60");
});
