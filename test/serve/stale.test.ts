import { expect, test } from "vitest";
import { startSite } from "../harness/site.ts";

async function staleSite(policy, cacheControl) {
  const site = await startSite({ policy });
  site.origin.answer("/", "old", { headers: { "Cache-Control": cacheControl } });
  await site.get("/");
  site.clock.advance(20);
  return site;
}

test.each([
  [{}, "max-age=10, stale-while-revalidate=30"],
  [{}, "s-maxage=10, stale-while-revalidate=30"],
  [{ staleWhileRevalidate: "30s" }, "max-age=10"],
])("under %j, `%s` is served stale during one refresh", async (policy, cacheControl) => {
  await using site = await staleSite(policy, cacheControl);
  const refresh = site.origin.hold("/");

  for (let i = 0; i < 3; i++) {
    expect(await site.get("/")).toMatchObject({
      body: "old",
      cacheStatus: "spindrift; hit; ttl=-10; detail=stale-while-revalidate",
    });
  }
  await refresh.arrived;
  refresh.answer("new", { maxAge: 60 });
  await expect.poll(async () => (await site.get("/")).body, { timeout: 10_000 }).toBe("new");
  expect(site.origin.count("/")).toBe(2);
});

test.each([
  [{}, "max-age=10, stale-if-error=30"],
  [{ staleIfError: "30s" }, "max-age=10"],
])("under %j, `%s` stands in for errors until its window ends", async (policy, cacheControl) => {
  await using site = await staleSite(policy, cacheControl);

  site.origin.answer("/", "broken", { status: 503, maxAge: 60 });
  expect(await site.get("/")).toMatchObject({
    body: "old",
    cacheStatus: "spindrift; fwd=stale; fwd-status=503; ttl=-10; detail=stale-if-error",
  });
  await site.origin.close();
  expect((await site.get("/")).body).toBe("old");
  site.clock.advance(20);
  const failure = await site.get("/");
  expect(failure.status).toBeGreaterThanOrEqual(502);
  expect(failure.headers["proxy-status"]).toMatch(/^spindrift; error=/);
});

test.each([
  [{}, "max-age=10"],
  [{}, "max-age=10, stale-while-revalidate=5, stale-if-error=5"],
  [{ staleWhileRevalidate: 0, staleIfError: 0 }, "max-age=10, stale-while-revalidate=99, stale-if-error=99"],
  [{ staleWhileRevalidate: "1h", staleIfError: "1h" }, "max-age=10, must-revalidate"],
  [{ staleWhileRevalidate: "1h", staleIfError: "1h" }, "max-age=10, proxy-revalidate"],
  [{}, "no-cache, stale-if-error=99"],
])("under %j, `%s` is never served stale", async (policy, cacheControl) => {
  await using site = await staleSite(policy, cacheControl);
  site.origin.answer("/", "broken", { status: 503 });
  expect(await site.get("/")).toMatchObject({ status: 503, body: "broken" });
});

test("a 404 is an answer, and ends the stale copy", async () => {
  await using site = await staleSite({ staleIfError: "1h" }, "max-age=10");
  site.origin.answer("/", "gone", { status: 404 });
  expect((await site.get("/")).status).toBe(404);
  site.origin.answer("/", "broken", { status: 503 });
  expect((await site.get("/")).status).toBe(503);
});

test("a copy that is purged while the origin fails does not stand in", async () => {
  await using site = await staleSite({ staleIfError: "1h" }, "max-age=10");
  const held = site.origin.hold("/");
  const response = site.get("/");
  await held.arrived;
  await site.purge("/");
  held.answer("broken", { status: 503 });
  expect((await response).status).toBe(503);
});

test("offline serves what is stored, however old, and sends nothing upstream", async () => {
  await using site = await staleSite({}, "max-age=10, must-revalidate");
  await site.edit({ policy: { offline: true } });

  expect(await site.get("/")).toMatchObject({ body: "old", cacheStatus: expect.stringContaining("detail=offline") });
  expect((await site.get("/other")).status).toBe(504);
  expect((await site.request("/", { method: "POST", body: "x" })).status).toBe(504);
  expect(site.origin.requests).toHaveLength(1);
});

test.each([
  ["Ignore", "max-age=60", { "Cache-Control": "no-cache" }, "hit"],
  ["Ignore", "max-age=10", { "Cache-Control": "max-stale" }, "detail=expired"],
  ["Honor", "max-age=60", { "Cache-Control": "no-cache" }, "fwd=request"],
  ["Honor", "max-age=60", { Pragma: "no-cache" }, "fwd=request"],
  ["Honor", "max-age=60", { Pragma: "no-cache", "Cache-Control": "max-age=30" }, "hit"],
  ["Honor", "max-age=60", { "Cache-Control": "max-age=10" }, "fwd=request"],
  ["Honor", "max-age=60", { "Cache-Control": "min-fresh=50" }, "fwd=request"],
  ["Honor", "max-age=60", { "Cache-Control": "no-store" }, "fwd=bypass"],
  ["Honor", "max-age=60, immutable", { "Cache-Control": "max-age=0" }, "hit"],
  ["Honor", "max-age=60, immutable", { "Cache-Control": "no-cache" }, "fwd=request"],
  ["Honor", "max-age=10", { "Cache-Control": "max-stale=15" }, "detail=max-stale"],
  ["Honor", "max-age=10", { "Cache-Control": "max-stale=5" }, "detail=expired"],
  ["Honor", "s-maxage=10", { "Cache-Control": "max-stale" }, "detail=expired"],
  ["Honor", "max-age=10", { "Cache-Control": "only-if-cached" }, "detail=only-if-cached"],
])(
  "clientDirectives: %s, with `%s` 20 s old and %j, gives %s",
  async (clientDirectives, cacheControl, headers, expected) => {
    await using site = await staleSite({ clientDirectives }, cacheControl);
    expect((await site.get("/", headers)).cacheStatus).toContain(expected);
  },
);
