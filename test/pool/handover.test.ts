import { randomBytes } from "node:crypto";
import { expect, test } from "vitest";
import { startPool } from "../harness/pool.ts";
import { pages, serveFile, servePages, sweep } from "./traffic.ts";

const TARGETS = pages(90);

async function warmPool(options?) {
  const pool = await startPool(options);
  servePages(pool);
  await sweep(pool, TARGETS);
  return pool;
}

async function refetched(pool) {
  expect(await sweep(pool, TARGETS, 1)).toEqual([]);
  return pool.origin.requests.length - TARGETS.length;
}

test.each([1, 3])("a rollout of %i idle replicas to new names refetches nothing", async (replicas) => {
  await using pool = await warmPool({ replicas });
  for (const old of pool.replicas.slice()) {
    await pool.add();
    await old.stop();
  }
  expect(await refetched(pool)).toBe(0);
});

test("restarting each replica in place refetches nothing", async () => {
  await using pool = await warmPool();
  for (const old of pool.replicas.slice()) {
    await old.stop();
    await pool.add({ name: old.name });
  }
  expect(await refetched(pool)).toBe(0);
});

test("scaling from 3 to 2 to 5, and then to 1 at once, refetches nothing", async () => {
  await using pool = await warmPool();
  await pool.advance(7200);
  await pool.replicas[2].stop();
  for (let added = 0; added < 3; added++) await pool.add();
  expect(await refetched(pool)).toBe(0);
  await Promise.all(pool.replicas.slice(0, 4).map((replica) => replica.stop()));
  expect(await refetched(pool)).toBe(0);
});

test("a successor that is frozen is passed over", async () => {
  await using pool = await warmPool();
  const [leaving, frozen, successor] = pool.replicas;
  const owned = TARGETS.filter((target) => pool.ownerOf(target) === leaving).length;
  pool.cut(frozen, [leaving]);
  await leaving.stop();
  expect(await successor.metric("spindrift_pool_handover_entries_total", { direction: "received" })).toBe(owned);
});

test("variants, slices, ages and tags survive a handover, and what was purged does not", async () => {
  await using pool = await startPool({ replicas: 1, policy: { sliceSize: "64Ki" } });
  const [old] = pool.replicas;
  const file = randomBytes(3_000_000);
  serveFile(pool, file);
  pool.origin.answer("/gone", "old", { maxAge: 60 });
  pool.origin.handle("/a", ({ headers }, response) =>
    pool.origin.respond(response, headers.shape, { maxAge: 60, headers: { Vary: "Shape", "Surrogate-Key": "tag" } }),
  );
  const shapes = (replica) => Promise.all(["round", "flat"].map((Shape) => replica.get("/a", { Shape })));
  await Promise.all([shapes(old), old.get("/file"), old.get("/gone")]);
  await old.purge("/gone");
  pool.origin.answer("/gone", "new", { maxAge: 60 });
  await pool.advance(20);
  const successor = await pool.add();
  await old.stop();

  expect((await shapes(successor)).map(({ body, headers }) => `${body} ${headers.age}`)).toEqual([
    "round 20",
    "flat 20",
  ]);
  expect((await successor.get("/file")).bytes.equals(file)).toBe(true);
  expect(pool.origin.requests).toHaveLength(4);
  expect((await successor.get("/gone")).body).toBe("new");
  await successor.purge("/", { "Surrogate-Key": "tag" });
  await shapes(successor);
  expect(pool.origin.count("/a")).toBe(4);
});

test("a new owner gets a large object's slices from the old one", async () => {
  await using pool = await startPool({ replicas: 1, policy: { sliceSize: "64Ki" } });
  const file = randomBytes(700_000);
  serveFile(pool, file);
  const [first] = pool.replicas;
  for (const range of ["0-9", "200000-200009", "650000-"]) await first.get("/file", { Range: `bytes=${range}` });
  while (pool.ownerOf("/file") === first) await pool.add();
  expect((await pool.ownerOf("/file").get("/file")).bytes.equals(file)).toBe(true);
  const asked = pool.origin.requests.map(({ headers }) => headers.range);
  expect([asked.length, new Set(asked).size]).toEqual([11, 11]);
});

test("entries that only the disk holds are handed over too", async () => {
  await using pool = await startPool({ replicas: 1, site: { store: { memory: "2Mi", disk: "256Mi" } } });
  servePages(pool, 40_000);
  await sweep(pool, TARGETS);
  await pool.add();
  await pool.replicas[0].stop();
  expect(await refetched(pool)).toBe(0);
});
