import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { buffer, text } from "node:stream/consumers";
import { expect, test } from "vitest";
import { startSite } from "../harness/site.ts";

/** Sends a request that fills, then others, and returns once they all wait for it. */
async function queueUp(site, target, crowd) {
  const held = site.origin.hold(target);
  const leader = site.open(target, crowd[0]);
  await held.arrived;
  const waiters = crowd.slice(1).map((headers) => site.open(target, headers));
  await expect.poll(() => site.role.status().cache.waiting, { timeout: 10_000 }).toBe(waiters.length);
  return { held, leader, waiters };
}

test("concurrent misses share one fill, and all read it as it arrives", async () => {
  await using site = await startSite();
  const { held, leader, waiters } = await queueUp(site, "/", [{}, {}, {}]);
  held.begin({ maxAge: 60 });
  held.write("first,");

  const responses = [await leader, ...(await Promise.all(waiters)), await site.open("/")];
  for (const response of responses) {
    await once(response, "readable");
    expect(String(response.read())).toBe("first,");
  }
  responses.shift().destroy();
  held.end("second");
  expect(await Promise.all(responses.map(text))).toEqual(["second", "second", "second"]);
  expect(responses[0].headers["cache-status"]).toContain("collapsed");
  expect((await site.get("/")).body).toBe("first,second");
  expect(site.origin.count("/")).toBe(1);
});

test("when the response is private, waiters go upstream together, and later requests do not queue for a while", async () => {
  await using site = await startSite({ policy: { uncacheableFor: "1m" } });
  const own = { headers: { "Cache-Control": "private" } };
  const { held, leader, waiters } = await queueUp(site, "/", [{}, {}, {}]);
  const parallel = [1, 2, 3, 4].map(() => site.origin.hold("/"));
  held.answer("ann", own);
  expect(await text(await leader)).toBe("ann");

  const later = [site.open("/"), site.open("/")];
  await Promise.all(parallel.map(({ arrived }) => arrived));
  for (const each of parallel) each.answer("another", own);
  for (const response of [...waiters, ...later]) expect(await text(await response)).toBe("another");

  site.clock.advance(61);
  const again = await queueUp(site, "/", [{}, {}]);
  again.held.answer("shared", { maxAge: 60 });
  expect(await text(await again.waiters[0])).toBe("shared");
});

test("a URL that was uncacheable is stored as soon as it can be", async () => {
  await using site = await startSite();
  site.origin.answer("/", "own", { headers: { "Cache-Control": "private" } });
  await site.get("/");
  site.origin.answer("/", "shared", { maxAge: 60 });
  await site.get("/");
  expect((await site.get("/")).cacheStatus).toContain("hit");
});

test("waiters for other variants share one fill for each", async () => {
  await using site = await startSite();
  const answer = { maxAge: 60, headers: { Vary: "Flavour" } };
  site.origin.handle("/", ({ headers }, response) => site.origin.respond(response, headers.flavour, answer));
  const flavours = ["a", "a", "b", "b", "c", "c"];
  const { held, leader, waiters } = await queueUp(
    site,
    "/",
    flavours.map((flavour) => ({ flavour })),
  );
  held.answer("a", answer);

  expect(await Promise.all([leader, ...waiters].map(async (response) => text(await response)))).toEqual(flavours);
  expect(site.origin.count("/")).toBe(3);
});

test("a response that must be validated each time is not shared with waiters", async () => {
  await using site = await startSite();
  site.origin.answer("/", "bob");
  const { held, waiters } = await queueUp(site, "/", [{}, {}]);
  held.answer("ann", { headers: { "Cache-Control": "no-cache", ETag: '"ann"' } });
  expect(await text(await waiters[0])).toBe("bob");
});

test("a waiter goes upstream itself after fillTimeout, and the late fill does not replace its newer answer", async () => {
  await using site = await startSite({ policy: { fillTimeout: "50ms" } });
  site.origin.answer("/", "newer", { maxAge: 60 });
  const held = site.origin.hold("/");
  const leader = site.get("/");
  await held.arrived;
  site.clock.advance(1);

  expect((await site.get("/")).body).toBe("newer");
  held.answer("older", { maxAge: 60 });
  await leader;
  expect((await site.get("/")).body).toBe("newer");
});

test("when the origin fails, its waiters do not each try again", async () => {
  await using site = await startSite({ site: { failover: { retries: 0 } } });
  const { held, leader, waiters } = await queueUp(site, "/", [{}, {}, {}]);
  held.hangUp();

  for (const response of [leader, ...waiters]) expect((await response).statusCode).toBe(502);
  expect(site.origin.count("/")).toBe(1);
});

test.each([[{}], [{ "Content-Length": 100 }]])(
  "a body that is cut short (%j) fails for all, and is not stored",
  async (headers) => {
    await using site = await startSite();
    const { held, leader, waiters } = await queueUp(site, "/", [{}, {}]);
    held.begin({ maxAge: 60, headers });
    held.write("half");
    const bodies = (await Promise.all([leader, ...waiters])).map(text);
    held.hangUp();

    expect((await Promise.allSettled(bodies)).map(({ status }) => status)).toEqual(["rejected", "rejected"]);
    site.origin.answer("/", "whole", { maxAge: 60 });
    expect((await site.get("/")).body).toBe("whole");
  },
);

test("a purge during a fill keeps that body from the cache and from later requests", async () => {
  await using site = await startSite();
  const held = site.origin.hold("/price");
  const first = site.get("/price");
  await held.arrived;
  await site.purge("/price");

  site.origin.answer("/price", "new", { maxAge: 60 });
  expect((await site.get("/price")).body).toBe("new");
  held.answer("old", { maxAge: 60 });
  await first;
  expect((await site.get("/price")).body).toBe("new");
});

test("a purge by tag keeps a fill from those who came after it, though the tag was not known yet", async () => {
  await using site = await startSite();
  const { held } = await queueUp(site, "/", [{}]);
  await site.purge("/", { "Surrogate-Key": "price" });
  const later = site.get("/");
  await expect.poll(() => site.role.status().cache.waiting, { timeout: 10_000 }).toBe(1);

  site.origin.answer("/", "new", { maxAge: 60 });
  held.answer("old", { maxAge: 60, headers: { "Surrogate-Key": "price" } });
  expect((await later).body).toBe("new");
});

test("a body of unknown length that outgrows an entry still reaches all its readers", async () => {
  await using site = await startSite({ site: { store: { maxEntrySize: "64Ki" } } });
  const large = randomBytes(3_000_000);
  const { held, leader, waiters } = await queueUp(site, "/", [{}, {}, {}]);
  held.begin({ maxAge: 60 });
  held.end(large);

  const bodies = await Promise.all([leader, ...waiters].map(async (response) => buffer(await response)));
  expect(bodies.map((body) => body.equals(large))).toEqual([true, true, true]);
  site.origin.answer("/", large, { maxAge: 60 });
  expect((await site.get("/")).cacheStatus).toContain("detail=too-large");
});

test("a URL that spells out another's variant does not share its fill", async () => {
  await using site = await startSite();
  const varying = { maxAge: 60, headers: { Vary: "Origin" } };
  site.origin.answer("/page", "page", varying);
  await site.get("/page", { Origin: "https://a.test" });

  const lookalike = '/page[["origin",null]]';
  const held = site.origin.hold(lookalike);
  const other = site.open(lookalike);
  await held.arrived;
  held.begin({ maxAge: 60 });
  await other;
  const page = await site.open("/page");
  held.end("another page");
  expect(await text(page)).toBe("page");
});

test("a client that leaves while its own range is fetched fails no waiter", async () => {
  await using site = await startSite();
  const [slice, own] = [site.origin.hold("/"), site.origin.hold("/")];
  const leaving = new AbortController();
  const leader = site.request("/", { headers: { Range: "bytes=1-2" }, signal: leaving.signal });
  await slice.arrived;
  const waiter = site.get("/");
  await expect.poll(() => site.role.status().cache.waiting, { timeout: 10_000 }).toBe(1);
  slice.answer("", { status: 416 });
  await own.arrived;

  site.origin.answer("/", "page", { maxAge: 60 });
  leaving.abort();
  await expect(leader).rejects.toThrow(/aborted/);
  expect(await waiter).toMatchObject({ status: 200, body: "page" });
});
