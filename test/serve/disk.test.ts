import { randomBytes } from "node:crypto";
import { expect, test } from "vitest";
import { startSite } from "../harness/site.ts";
import { KIB } from "../store/setup.ts";
import { until } from "../harness/until.ts";

const store = { memory: "1Mi", disk: "16Mi", eviction: "LRU" };
const storeOf = (site) => site.role.status().store;

/** Fetches so many entries, no faster than the disk takes them. */
async function fetchMany(site, path: string, count: number) {
  for (let n = 0; n < count; n++) {
    await site.get(`${path}?${n}`);
    await until(() => !storeOf(site).disk.queued);
  }
}

/** Leaves what was stored before on the disk alone. */
async function crowdOut(site) {
  site.origin.answer("/filler", Buffer.alloc(50 * KIB), { maxAge: 1e6 });
  await fetchMany(site, "/filler", 25);
}

test("a purge and a replacement hold for entries that were read past a full memory", async () => {
  await using site = await startSite({ site: { store } });
  const bodies = async () => [(await site.get("/purged")).body, (await site.get("/expires")).body];
  site.origin.answer("/purged", "old", { maxAge: 1e6 });
  site.origin.answer("/expires", "old", { maxAge: 10 });
  await bodies();
  await crowdOut(site);
  for (const path of ["/purged", "/expires"]) site.origin.answer(path, "new", { maxAge: 1e6 });
  expect(await bodies()).toEqual(["old", "old"]);

  await site.purge("/purged");
  site.clock.advance(20);
  expect(await bodies()).toEqual(["new", "new"]);
});

test("a soft purge's stale window runs from the purge, however often the copy leaves memory", async () => {
  await using site = await startSite({ policy: { staleIfError: "30s" }, site: { store } });
  site.origin.answer("/", "old", { maxAge: 1e6 });
  await site.get("/");
  await crowdOut(site);
  site.clock.advance(3600);
  await site.purge("/", { "Fastly-Soft-Purge": "1" });
  site.origin.answer("/", "down", { status: 503 });

  site.clock.advance(20);
  expect((await site.get("/")).body).toBe("old");
  site.clock.advance(20);
  expect((await site.get("/")).body).toBe("down");
});

test("a copy counts against memory while it waits to be revalidated", async () => {
  await using site = await startSite({ site: { store } });
  site.origin.answer("/", Buffer.alloc(100 * KIB), { maxAge: 10, headers: { ETag: '"1"' } });
  await site.get("/");
  await crowdOut(site);
  site.clock.advance(20);
  const held = site.origin.hold("/");
  const response = site.get("/");
  await held.arrived;
  expect(storeOf(site).memory.bytesByUse.pinned).toBeGreaterThanOrEqual(100 * KIB);

  held.answer("", { status: 304, maxAge: 10, headers: { ETag: '"1"' } });
  expect((await response).bytes).toHaveLength(100 * KIB);
  await until(() => storeOf(site).memory.bytesByUse.pinned === 0);
});

test("a compressed form that is served from the disk counts as used", async () => {
  await using site = await startSite({ policy: { removeUnusedAfter: "100s", compress: true }, site: { store } });
  const coding = async () => (await site.get("/", { "Accept-Encoding": "gzip" })).headers["content-encoding"];
  site.origin.answer("/", randomBytes(4000).toString("hex"), { maxAge: 1e6, headers: { "Content-Type": "text/html" } });
  await site.get("/");
  expect(await coding()).toBe("gzip");
  await crowdOut(site);

  const { stored } = storeOf(site).puts;
  for (let n = 0; n < 2; n++) {
    site.clock.advance(60);
    expect(await coding()).toBe("gzip");
  }
  expect(storeOf(site).puts.stored).toBe(stored);
});
