import { expect, test } from "vitest";
import { startSite } from "../harness/site.ts";

const MODIFIED = "Wed, 01 Jan 2020 00:00:00 GMT";

async function storedSite({ stale }) {
  const site = await startSite();
  const headers = { ETag: '"1"', "Last-Modified": MODIFIED, "Content-Type": "text/plain", Kept: "old", Changed: "old" };
  site.origin.answer("/", "page", { maxAge: 10, headers });
  await site.get("/");
  if (stale) site.clock.advance(20);
  return site;
}

test("a 304 renews the entry and updates its fields", async () => {
  await using site = await storedSite({ stale: true });
  site.origin.answer("/", "", {
    status: 304,
    maxAge: 60,
    headers: { ETag: '"1"', Changed: "new", "Content-Encoding": "gzip" },
  });

  const renewed = await site.get("/", { "If-None-Match": '"another"' });
  expect(site.origin.requests[1].headers).toMatchObject({ "if-none-match": '"1"', "if-modified-since": MODIFIED });
  expect(renewed).toMatchObject({
    status: 200,
    body: "page",
    cacheStatus: "spindrift; fwd=stale; fwd-status=304; ttl=60; detail=expired",
  });
  const hit = await site.get("/");
  expect(hit).toMatchObject({
    body: "page",
    cacheStatus: "spindrift; hit; ttl=60",
    headers: { kept: "old", changed: "new" },
  });
  expect(hit.headers).not.toHaveProperty("content-encoding");
});

test("a 304 about another version renews nothing", async () => {
  await using site = await storedSite({ stale: true });
  site.origin.handle("/", ({ headers }, response) =>
    site.origin.respond(response, "new", {
      status: headers["if-modified-since"] ? 304 : 200,
      maxAge: 60,
      headers: { ETag: '"2"' },
    }),
  );
  expect(await site.get("/")).toMatchObject({ body: "new", headers: { etag: '"2"' } });
});

test.each([
  [{ "If-None-Match": '"0", W/"1"' }, 304],
  [{ "If-None-Match": "*" }, 304],
  [{ "If-None-Match": '"0"', "If-Modified-Since": MODIFIED }, 200],
  [{ "If-Modified-Since": MODIFIED }, 304],
  [{ "If-Modified-Since": "Tue, 31 Dec 2019 23:59:59 GMT" }, 200],
  [{ "If-Modified-Since": "yesterday" }, 200],
])("the cache answers %j with %i", async (headers, status) => {
  await using site = await storedSite({ stale: false });
  expect(await site.get("/", headers)).toMatchObject({
    status,
    body: status === 200 ? "page" : "",
    headers: { etag: '"1"' },
  });
  expect(site.origin.requests).toHaveLength(1);
});

test("If-Match is left to the origin", async () => {
  await using site = await storedSite({ stale: false });
  site.origin.answer("/", "", { status: 412, maxAge: 60 });
  expect((await site.get("/", { "If-Match": '"0"' })).status).toBe(412);
  expect((await site.get("/")).body).toBe("page");
});

test.each(["max-age=60", "private"])(
  "a conditional miss of a `%s` page asks for all of it, and answers 304",
  async (cacheControl) => {
    await using site = await startSite();
    site.origin.answer("/", "page", { headers: { ETag: '"1"', "Cache-Control": cacheControl } });

    expect((await site.get("/", { "If-None-Match": '"1"' })).status).toBe(304);
    expect(site.origin.requests[0].headers).not.toHaveProperty("if-none-match");
    expect((await site.get("/")).body).toBe("page");
  },
);

test("a HEAD fills the entry for a later GET", async () => {
  await using site = await startSite();
  site.origin.answer("/", "page", { maxAge: 60 });

  expect(await site.request("/", { method: "HEAD" })).toMatchObject({ body: "", headers: { "content-length": "4" } });
  expect((await site.request("/", { method: "HEAD" })).cacheStatus).toContain("hit");
  expect((await site.get("/")).body).toBe("page");
  expect(site.origin.requests).toHaveLength(1);
});

test.each([
  [{ ETag: '"1"', "Content-Length": 4 }, "page"],
  [{ ETag: '"2"', "Content-Length": 4 }, "new"],
  [{ "Content-Length": 3 }, "new"],
  [{ "Content-Length": 4 }, "page"],
  [{}, "new"],
])("after a HEAD that answers %j, a GET has `%s`", async (headers, body) => {
  await using site = await storedSite({ stale: true });
  site.origin.answer("/", "", { maxAge: 60, headers });
  const head = await site.request("/", { method: "HEAD" });
  expect([site.origin.requests[1].method, head.headers["content-length"]]).toEqual([
    "HEAD",
    headers["Content-Length"]?.toString(),
  ]);

  site.origin.answer("/", "new", { maxAge: 60 });
  expect((await site.get("/")).body).toBe(body);
  expect((await site.get("/")).cacheStatus).toContain("hit");
});

test.each([
  ["POST", "/", 200, {}, true],
  ["DELETE", "/", 303, {}, true],
  ["PUT", "/", 409, {}, false],
  ["OPTIONS", "/", 200, {}, false],
  ["POST", "/form/send", 303, { Location: "../" }, true],
  ["POST", "/form", 200, { "Content-Location": "/" }, true],
  ["POST", "/form", 303, { Location: "http://other.example/" }, false],
])("%s %s, answered %i with %j, purges the page: %s", async (method, target, status, headers, purges) => {
  await using site = await storedSite({ stale: false });
  const held = site.origin.hold(target);
  const change = site.request(target, { method });
  await held.arrived;
  held.answer("", { status, headers });
  await change;
  expect((await site.get("/")).cacheStatus).toContain(purges ? "detail=purged" : "hit");
});

test("a POST's answer serves a later GET only if it says that it is the page", async () => {
  await using site = await startSite();
  site.origin.answer("/page", "saved", { maxAge: 60, headers: { "Content-Location": "/page" } });
  site.origin.answer("/form", "thanks", { maxAge: 60 });
  for (const target of ["/page", "/form"]) await site.request(target, { method: "POST", body: "x" });

  expect((await site.get("/page")).cacheStatus).toContain("hit");
  expect((await site.get("/form")).cacheStatus).toContain("uri-miss");
});

test("a 1xx response is passed on, and not stored", async () => {
  await using site = await startSite();
  site.origin.handle("/", (_request, response) => {
    response.writeEarlyHints({ link: "</a.css>; rel=preload" });
    site.origin.respond(response, "page", { maxAge: 60 });
  });

  expect((await site.get("/")).interim).toMatchObject([{ status: 103, headers: { link: "</a.css>; rel=preload" } }]);
  const hit = await site.get("/");
  expect([hit.interim, hit.headers.link, hit.body]).toEqual([[], undefined, "page"]);
});
