import { expect, test } from "vitest";
import { startSite } from "../harness/site.ts";

const DAY = 86_400;

test("a request is a miss, then a hit that knows its age", async () => {
  await using site = await startSite();
  site.origin.answer("/", "hello", { maxAge: 60, headers: { Age: 10 } });

  expect((await site.get("/")).cacheStatus).toBe(
    "spindrift; fwd=uri-miss; fwd-status=200; ttl=50; stored; detail=cold",
  );
  site.clock.advance(20);
  const hit = await site.get("/");
  expect(hit).toMatchObject({ body: "hello", cacheStatus: "spindrift; hit; ttl=30", headers: { age: "30" } });
  expect(site.origin.count("/")).toBe(1);
});

// A number in a header is a date, that many seconds from now.
test.each([
  ["max-age", {}, 200, { "Cache-Control": "max-age=60" }, 60],
  ["s-maxage before max-age", {}, 200, { "Cache-Control": "max-age=5, s-maxage=60" }, 60],
  ["Expires less Date", {}, 200, { Expires: 60 }, 60],
  ["an old Date", {}, 200, { "Cache-Control": "max-age=60", Date: -20 }, 40],
  ["CDN-Cache-Control", {}, 200, { "Cache-Control": "no-store", "CDN-Cache-Control": "max-age=60" }, 60],
  ["Surrogate-Control", {}, 200, { "Cache-Control": "max-age=5", "Surrogate-Control": "max-age=60" }, 60],
  ["must-understand", {}, 200, { "Cache-Control": "max-age=60, no-store, must-understand" }, 60],
  ["the heuristic", {}, 200, { "Last-Modified": -600 }, 60],
  ["the heuristic's cap", {}, 200, { "Last-Modified": -100 * DAY }, DAY],
  ["heuristic.factor", { heuristic: { factor: 0.5 } }, 200, { "Last-Modified": -600 }, 300],
  ["heuristic.max", { rules: [{ match: {}, heuristic: { max: "1h" } }] }, 200, { "Last-Modified": -100 * DAY }, 3600],
  ["Ttl", { strategy: "Ttl" }, 200, { "Cache-Control": "max-age=600" }, 10],
  ["Ttl over no-cache and Age", { strategy: "Ttl", ttl: "1m" }, 200, { "Cache-Control": "no-cache", Age: "90" }, 60],
  ["an error under Ttl", { strategy: "Ttl", ttl: "1h" }, 503, { "Cache-Control": "max-age=5" }, 5],
  ["Alex", { strategy: "Alex" }, 200, { "Last-Modified": -1000, "Cache-Control": "max-age=5" }, 200],
  ["alex.factor", { strategy: "Alex", alex: { factor: 0.5 } }, 200, { "Last-Modified": -1000 }, 500],
  ["alex.max", { strategy: "Alex", alex: { max: "1h" } }, 200, { "Last-Modified": -100 * DAY }, 3600],
  ["Alex with no date", { strategy: "Alex" }, 200, { "Cache-Control": "max-age=5" }, 5],
  ["defaultTtl", { defaultTtl: "2m" }, 200, {}, 120],
  ["max-age before defaultTtl", { defaultTtl: "2m" }, 200, { "Cache-Control": "max-age=5" }, 5],
  ["minTtl", { minTtl: 30 }, 200, { "Cache-Control": "max-age=0" }, 30],
  ["an error under minTtl", { minTtl: 30 }, 404, { "Cache-Control": "max-age=5" }, 5],
  ["maxTtl", { maxTtl: 30 }, 200, { "Cache-Control": "max-age=600" }, 30],
  ["negativeCaching", { negativeCaching: [{ statuses: [404, 503], ttl: 7 }] }, 503, {}, 7],
  ["a rule that inherits", { ttl: 40, rules: [{ match: { paths: ["/*"] }, strategy: "Ttl" }] }, 200, {}, 40],
])("the lifetime by %s", async (_name, policy, status, fields, seconds) => {
  await using site = await startSite({ policy });
  const dated = Object.entries(fields).map(([name, value]) => [
    name,
    typeof value === "number" ? site.clock.date(value) : value,
  ]);
  site.origin.answer("/", "body", { status, headers: Object.fromEntries(dated) });

  await site.get("/");
  site.clock.advance(seconds - 1);
  expect((await site.get("/")).cacheStatus).toBe("spindrift; hit; ttl=1");
  site.clock.advance(1);
  expect((await site.get("/")).cacheStatus).toContain("fwd=stale");
  expect(site.origin.count("/")).toBe(2);
});

test.each([
  ["no-lifetime", {}, 200, {}],
  ["no-lifetime", {}, 200, { Expires: "0" }],
  ["no-lifetime", { staleWhileRevalidate: "1h", staleIfError: "1h" }, 200, {}],
  ["status", { strategy: "Ttl", defaultTtl: 60, minTtl: 60 }, 302, {}],
  ["status", { strategy: "Ttl", defaultTtl: 60, minTtl: 60 }, 500, {}],
  ["status", {}, 429, { "Cache-Control": "max-age=60" }],
  ["vary-star", {}, 200, { "Cache-Control": "max-age=60", Vary: "Foo, *" }],
  ["event-stream", { strategy: "Ttl" }, 200, { "Content-Type": "text/event-stream" }],
  ["pure-proxy", { strategy: "PureProxy" }, 200, { "Cache-Control": "max-age=60" }],
])("%s: under %j, a %i with %j is not stored", async (reason, policy, status, headers) => {
  await using site = await startSite({ policy });
  site.origin.answer("/", "body", { status, headers });

  await site.get("/");
  expect(await site.get("/")).toMatchObject({ status, cacheStatus: expect.stringContaining(`detail=${reason}`) });
  expect(site.origin.count("/")).toBe(2);
});

test("a policy edit applies to what is already stored", async () => {
  await using site = await startSite();
  site.origin.answer("/", "body", { maxAge: 10 });
  await site.get("/");
  site.clock.advance(30);

  await site.edit({ policy: { strategy: "Ttl", ttl: "1m", downstreamCacheControl: "max-age=1" } });
  expect(await site.get("/")).toMatchObject({
    cacheStatus: "spindrift; hit; ttl=30",
    headers: { "cache-control": "max-age=1" },
  });
  await site.edit({ policy: { maxTtl: 5 } });
  expect((await site.get("/")).cacheStatus).toContain("detail=expired");
});

test("what the origin says to the CDN alone does not reach clients", async () => {
  await using site = await startSite({ policy: { downstreamCacheControl: "s-maxage=0" } });
  const headers = { "Surrogate-Control": "max-age=60", "Surrogate-Key": "a", Expires: site.clock.date(9) };
  site.origin.answer("/shared", "", { headers });
  site.origin.answer("/own", "", { headers: { ...headers, "Cache-Control": "private" } });

  for (const target of ["/shared", "/shared", "/own"]) {
    const response = await site.get(target);
    expect(Object.keys(response.headers).filter((name) => name.startsWith("surrogate"))).toEqual([]);
    expect(response.headers["cache-control"]).toBe(target === "/own" ? "private" : "s-maxage=0");
  }
});

test("an entry that nobody asks for is removed after removeUnusedAfter", async () => {
  await using site = await startSite({ policy: { removeUnusedAfter: "1m" } });
  for (const target of ["/used", "/idle"]) {
    site.origin.answer(target, "body", { maxAge: 3600 });
    await site.get(target);
  }
  site.clock.advance(50);
  await site.get("/used");
  site.clock.advance(50);

  await expect.poll(() => site.role.status().store.memory.entries, { timeout: 30_000 }).toBe(1);
  expect((await site.get("/used")).cacheStatus).toContain("hit");
  expect((await site.get("/idle")).cacheStatus).toContain("detail=cold");
});
