import { rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { startPool } from "../harness/pool.ts";
import { until } from "../harness/until.ts";

const site = { purge: { from: ["127.0.0.0/8"], maxDelay: "1s" }, store: { disk: "64Mi" } };
const targetOwnedBy = (pool, replica, stem: string) =>
  Array.from({ length: 100 }, (_, index) => stem + index).find((target) => pool.ownerOf(target) === replica);

/** Two replicas. The second has stored two pages, and one of them has since changed. */
async function startStocked(options: object = {}) {
  const pool = await startPool({ replicas: 2, site, ...options });
  const [purger, holder] = pool.replicas;
  const [changed, same] = ["/changed", "/same"].map((stem) => targetOwnedBy(pool, holder, stem));
  for (const target of [changed, same]) {
    pool.origin.answer(target, "old", { maxAge: 600, headers: { ETag: '"1"' } });
    await holder.get(target);
  }
  pool.origin.answer(changed, "new", { maxAge: 600 });
  pool.origin.answer(same, "", { status: 304, maxAge: 600, headers: { ETag: '"1"' } });
  return Object.assign(pool, { purger, holder, changed, same });
}

test("a replica that is cut off is named, and revalidates after maxDelay", async () => {
  await using pool = await startStocked();
  const { purger, holder, changed, same } = pool;
  pool.cut(holder);
  expect(await purger.purge(changed)).toMatchObject({
    status: 202,
    body: "Purged, but could not reach replica-1. Old copies there go out of use within 1s.\n",
  });
  expect(await purger.metric("spindrift_purges_total", { result: "pending" })).toBe(1);
  expect(await purger.metric("spindrift_pool_members", { state: "silent" })).toBe(1);
  expect((await holder.get(changed)).body).toBe("old");

  pool.clock.advance(1);
  expect(await holder.metric("spindrift_purge_up_to_date")).toBe(0);
  expect(await holder.metric("spindrift_purge_lag_seconds")).toBeGreaterThanOrEqual(1);
  expect((await holder.get(changed)).body).toBe("new");
  expect((await holder.get(same)).body).toBe("old");
  expect(pool.origin.count(same)).toBe(2);
});

test("once it is back it catches up, and keeps what was not purged", async () => {
  await using pool = await startStocked();
  const { purger, holder, changed, same } = pool;
  pool.cut(holder);
  await purger.purge(changed);
  pool.clock.advance(5);
  pool.mend({ lose: true });
  await pool.settled();
  expect([(await holder.get(changed)).body, (await holder.get(same)).body]).toEqual(["new", "old"]);
  expect(pool.origin.count(same)).toBe(1);
});

test.for([
  ["1h", "old"],
  ["0s", "down"],
])("with the origin down too and staleIfError %s, it answers %s", async ([staleIfError, body]) => {
  await using pool = await startStocked({ policy: { staleIfError } });
  pool.cut(pool.holder);
  pool.origin.answer(pool.same, "down", { status: 503 });
  pool.clock.advance(1);
  expect((await pool.holder.get(pool.same)).body).toBe(body);
});

test("a purge outlives the replica that answered it and then died", async () => {
  await using pool = await startStocked();
  const { purger, holder, changed } = pool;
  pool.cut(holder);
  expect((await purger.purge(changed)).status).toBe(202);
  await purger.kill();
  pool.clock.advance(1);
  pool.mend({ lose: true });
  pool.list(purger);
  await pool.settled();
  expect((await holder.get(changed)).body).toBe("new");
  expect(holder.logs.map(({ msg }) => msg)).toContainEqual(expect.stringContaining("went out of touch"));
});

test("a replica that stops in good order costs the others no revalidation", async () => {
  await using pool = await startStocked();
  await pool.purger.stop();
  await until(() => pool.holder.status().pool.members.length === 1);
  await pool.advance(5);
  expect((await pool.holder.purge(pool.changed)).status).toBe(200);
  await pool.holder.get(pool.same);
  expect(pool.origin.count(pool.same)).toBe(1);
});

test.for([
  ["in touch", false, 1],
  ["cut off", true, 2],
] as const)("a replica that restarts from its disk %s does not serve what it missed", async ([, isCut, asks]) => {
  await using pool = await startStocked();
  const { purger, holder, changed, same } = pool;
  // Or it would hand its entries over.
  pool.cut(holder);
  await holder.stop();
  if (!isCut) pool.mend({ lose: true });
  await purger.purge(changed);
  const again = await pool.add({ ...holder, cutFrom: isCut ? [purger] : [] });
  if (!isCut) await pool.settled();
  expect([(await again.get(changed)).body, (await again.get(same)).body]).toEqual(["new", "old"]);
  expect(pool.origin.count(same)).toBeLessThanOrEqual(asks + 1);
});

test.for(["kept", "lost"])("a lone replica whose journal is %s does not forget a purge", async (journal) => {
  await using pool = await startStocked();
  const { purger, holder, changed, same } = pool;
  await purger.stop();
  await holder.purge(changed);
  await holder.stop();
  if (journal === "lost") rmSync(join(holder.dataDir, "purges"), { recursive: true });
  const again = await pool.add(holder);
  await pool.settled();
  expect([(await again.get(changed)).body, (await again.get(same)).body]).toEqual(["new", "old"]);
  expect(pool.origin.count(same)).toBe(journal === "kept" ? 1 : 2);
});

test("a new replica that cannot reach the pool says whom its purge has missed", async () => {
  await using pool = await startStocked();
  const { purger, holder, changed } = pool;
  const newcomer = await pool.add({ cutFrom: [purger, holder] });
  const { status, body } = await newcomer.purge(changed);
  expect([status, body]).toEqual([202, expect.stringContaining("replica-0, replica-1")]);
  pool.clock.advance(1);
  expect((await holder.get(changed)).body).toBe("new");
});

test("a new replica does not take in, from an older one, what was purged before it began", async () => {
  await using pool = await startStocked();
  const { purger, holder, changed } = pool;
  pool.cut(holder, [purger]);
  await purger.purge(changed);
  const newcomer = await pool.add();
  expect((await newcomer.get(changed)).body).toBe("new");
});
