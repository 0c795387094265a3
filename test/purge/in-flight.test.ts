import { describe, expect, test } from "vitest";
import { startPool } from "../harness/pool.ts";
import { until } from "../harness/until.ts";

const FRESH = { maxAge: 600, headers: { xkey: "t" } };
const bodiesOn = (pool, target = "/p") => Promise.all(pool.replicas.map(async (one) => (await one.get(target)).body));
const NEW = ["new", "new", "new"];

describe.for([
  ["URL", "/p", {}],
  ["prefix", "/.*", { "X-Purge-Method": "regex" }],
  ["tag", "/", { "xkey-purge": "t" }],
  ["everything", "/", { "X-Magento-Tags-Pattern": ".*" }],
] as const)("a purge by %s", ([, target, headers]) => {
  test("reaches every replica, whichever takes it", async () => {
    await using pool = await startPool();
    for (const { name, purge } of pool.replicas) {
      pool.origin.answer("/p", name, FRESH);
      expect((await purge(target, headers)).status).toBe(200);
      // Often enough that each keeps a copy of its own.
      for (let round = 0; round < 4; round++) expect(await bodiesOn(pool)).toEqual([name, name, name]);
    }
    expect(pool.origin.count("/p")).toBe(3);
  });

  test.for(["before its head", "within its body"])("keeps out a fill that it meets %s", async (when) => {
    await using pool = await startPool();
    const [asker, purger] = pool.othersThan("/p");
    const held = pool.origin.hold("/p");
    const first = asker.open("/p");
    await held.arrived;
    if (when === "within its body") {
      held.begin(FRESH);
      held.write("o");
      await first;
    }
    pool.origin.answer("/p", "new", FRESH);
    expect((await purger.purge(target, headers)).status).toBe(200);

    const later = bodiesOn(pool);
    await until(() => pool.origin.count("/p") > 1 || asker.status().cache.waiting > 0);
    if (when === "within its body") held.end("ld");
    else held.answer("old", FRESH);
    await (await first).toArray();
    expect(await later).toEqual(NEW);
    expect(await bodiesOn(pool)).toEqual(NEW);
  });
});

test("a 304 that was on its way does not renew a purged copy", async () => {
  await using pool = await startPool();
  pool.origin.answer("/p", "old", { maxAge: 1, headers: { ETag: '"1"' } });
  await bodiesOn(pool);
  await pool.advance(2);
  const held = pool.origin.hold("/p");
  const first = pool.ownerOf("/p").get("/p");
  expect((await held.arrived).headers["if-none-match"]).toBe('"1"');

  pool.origin.answer("/p", "new", FRESH);
  await pool.othersThan("/p")[0].purge("/p");
  held.answer("", { status: 304, maxAge: 600, headers: { ETag: '"1"' } });
  await first;
  expect(await bodiesOn(pool)).toEqual(NEW);
});

test("a refresh in the background does not bring the old body back", async () => {
  await using pool = await startPool({ policy: { staleWhileRevalidate: "1h" } });
  pool.origin.answer("/p", "old", { maxAge: 1 });
  await pool.ownerOf("/p").get("/p");
  await pool.advance(2);
  const held = pool.origin.hold("/p");
  await pool.ownerOf("/p").get("/p");
  await held.arrived;

  pool.origin.answer("/p", "new", FRESH);
  await pool.replicas[0].purge("/p");
  held.answer("old", FRESH);
  await until(() => pool.ownerOf("/p").status().cache.fills === 0);
  expect(await bodiesOn(pool)).toEqual(NEW);
});

test("a second purge of a URL catches the refill that followed the first", async () => {
  await using pool = await startPool();
  const [one, other] = pool.replicas;
  for (const second of [one, other]) {
    await one.purge("/p");
    const held = pool.origin.hold("/p");
    const refill = other.get("/p");
    await held.arrived;
    pool.origin.answer("/p", "new", FRESH);
    await second.purge("/p");
    held.answer("between", FRESH);
    await refill;
    expect(await bodiesOn(pool)).toEqual(NEW);
  }
});

test("a copy from a peer that lacks the purge is not used", async () => {
  await using pool = await startPool({ site: { purge: { from: ["127.0.0.0/8"], maxDelay: "1s" } } });
  const owner = pool.ownerOf("/p");
  const [asker, purger] = pool.othersThan("/p");
  pool.origin.answer("/p", "old", FRESH);
  await owner.get("/p");
  pool.origin.answer("/p", "new", FRESH);

  pool.cut(purger, [owner]);
  const purging = purger.purge("/p");
  await until(() => asker.status().pool.purges.kept === 1);
  expect((await asker.get("/p")).body).toBe("new");
  expect((await purging).body).toContain(owner.name);
  // It gets the purge by way of the third replica.
  await until(() => owner.status().pool.purges.kept === 1);
  expect((await owner.get("/p")).body).toBe("new");
});

test("an unsafe method purges its URL and its Location on every replica", async () => {
  await using pool = await startPool();
  for (const target of ["/p", "/moved", "/other"]) {
    pool.origin.answer(target, "old", FRESH);
    for (let round = 0; round < 4; round++) await bodiesOn(pool, target);
    pool.origin.answer(target, "new", { ...FRESH, headers: { Location: "/moved" } });
  }
  await pool.othersThan("/p")[0].request("/p", { method: "POST", body: "edit" });
  expect([await bodiesOn(pool), await bodiesOn(pool, "/moved")]).toEqual([NEW, NEW]);
  expect(await bodiesOn(pool, "/other")).toEqual(["old", "old", "old"]);
});
