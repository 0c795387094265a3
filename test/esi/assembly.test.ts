import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { startSite } from "../harness/site.ts";
import { counts, include, MARKED, policyOf, startEsi, template } from "./rig.ts";

test("a page and its fragment are cached, expired and purged each on its own", async () => {
  await using site = await startEsi();
  expect((await site.get("/page")).body).toBe("[part]");
  const hit = await site.get("/page");
  expect([hit.body, hit.headers["surrogate-control"]]).toEqual(["[part]", undefined]);
  expect(hit.cacheStatus).toContain("hit");

  site.origin.answer("/part", "purged", { maxAge: 60 });
  await site.purge("/part");
  expect((await site.get("/page")).body).toBe("[purged]");
  site.origin.answer("/part", "expired", { maxAge: 60 });
  site.clock.advance(61);
  expect((await site.get("/page")).body).toBe("[expired]");
  expect([site.origin.count("/page"), site.origin.count("/part")]).toEqual([1, 3]);
  expect(await counts(site, "spindrift_esi_pages_total")).toEqual({ whole: 4 });
});

test.each([
  ["Marked", MARKED, true],
  ["Marked", { "surrogate-control": 'max-age=5, content="ESI/1.0 ESI-Inline/1.0";spindrift' }, true],
  ["Marked", { "surrogate-control": 'content="ESI/1.0";akamai' }, false],
  ["Marked", { "content-type": "text/html" }, false],
  ["Always", { "content-type": "text/html; charset=utf-8" }, true],
  ["Always", { "content-type": "text/plain" }, false],
  ["Never", MARKED, false],
])("under %s, a response with %j is assembled: %s", async (mode, headers, isAssembled) => {
  await using site = await startEsi({ policy: { rules: [{ match: { paths: ["/it"] }, esi: { mode } }] } });
  site.origin.answer("/it", include("/part"), { maxAge: 60, headers });
  for (const _ of ["miss", "hit"]) expect((await site.get("/it")).body).toBe(isAssembled ? "part" : include("/part"));
  expect(site.origin.requests[0].headers["surrogate-capability"].includes("ESI/1.0")).toBe(mode !== "Never");
});

test("an edit turns ESI on for what is already stored", async () => {
  await using site = await startSite();
  template(site.origin, "/page", "a<esi:remove>b</esi:remove>");
  expect((await site.get("/page")).body).toContain("<esi:remove>");
  await site.edit({ policy: policyOf() });
  expect((await site.get("/page")).body).toBe("a");
  expect(site.origin.count("/page")).toBe(1);
});

test("includes nest, relative to the template that holds them, and only templates are parsed", async () => {
  await using site = await startEsi();
  template(site.origin, "/a/page", `1${include("b/outer?x=1&amp;y=2")}5`);
  template(site.origin, "/a/b/outer?x=1&y=2", `\ufeff2${include(`https://${site.address}/a/b/../inner`)}4`);
  site.origin.answer("/a/inner", include("/part"), { maxAge: 60 });
  expect((await site.get("/a/page")).body).toBe(`12${include("/part")}45`);
});

test("compressed templates and fragments are undone, stored or not", async () => {
  await using site = await startEsi();
  for (const cacheControl of ["max-age=60", "max-age=60, no-transform", "no-store"]) {
    const headers = { "content-encoding": "gzip", "cache-control": cacheControl };
    template(site.origin, "/page", gzipSync(`[${include("/part")}]`), { headers });
    site.origin.answer("/part", gzipSync("part"), { headers });
    for (const _ of ["miss", "hit"])
      expect((await site.get("/page", { "accept-encoding": "gzip" })).body).toBe("[part]");
    await Promise.all([site.purge("/page"), site.purge("/part")]);
  }
});

test("an error page and the answer to a POST are assembled, from fragments that are asked for with GET", async () => {
  await using site = await startEsi();
  template(site.origin, "/gone", include("/part"), { status: 404 });
  const posted = await site.request("/page", { method: "POST", body: "a=1", headers: { "content-type": "a/b" } });
  expect(posted).toMatchObject({ status: 200, body: "[part]" });
  expect(await site.get("/gone")).toMatchObject({ status: 404, body: "part" });
  const [page, part] = site.origin.requests;
  expect(page).toMatchObject({ body: "a=1", headers: { "surrogate-capability": 'spindrift="Surrogate/1.0 ESI/1.0"' } });
  expect([part.method, part.body, part.headers["content-type"]]).toEqual(["GET", "", undefined]);
});

test("alt stands in for a fragment that fails, and onerror leaves one out; nobody may keep such a page", async () => {
  await using site = await startEsi();
  site.origin.answer("/broken", "a stack trace", { status: 500 });
  site.origin.handle("/cut", (_, response) => response.write("half", () => response.destroy()));
  const tags = [
    include("/broken", 'alt="/part"'),
    include("/cut", 'alt="/part"'),
    include("/no", 'onerror="continue"'),
  ];
  template(site.origin, "/page", tags.join("|"));
  expect(await site.get("/page")).toMatchObject({
    body: "part|part|",
    headers: { "cache-control": "private, no-store" },
  });
});

test.each([
  [include("/missing"), "status"],
  [include("/moved"), "status"],
  [include("http://elsewhere.invalid/part"), "foreign"],
  [include("//elsewhere.invalid/part"), "foreign"],
  [include("file:///part"), "foreign"],
  [include("/page"), "too-deep"],
  [include("/part").repeat(7), "too-many"],
  ["<esi:include/>", "malformed"],
])("%s fails the page as %s, unless onError says to go on", async (markup, reason) => {
  await using site = await startEsi({ esi: { maxIncludes: 6 } });
  site.origin.answer("/moved", "", { status: 302, headers: { location: "/part" } });
  template(site.origin, "/page", `a${markup}`);
  const failed = await site.get("/page");
  expect([failed.status, failed.cacheStatus]).toEqual([502, `spindrift; detail=esi-${reason}`]);
  expect((await counts(site, "spindrift_esi_fragments_total"))[reason]).toBe(1);

  await site.edit({ policy: policyOf({ maxIncludes: 6, maxDepth: 2, onError: "Continue" }) });
  const expected = { "too-deep": "aaa", "too-many": `a${"part".repeat(6)}` }[reason] ?? "a";
  expect(await site.get("/page")).toMatchObject({ status: 200, body: expected });
});

test("a page that includes itself many times over is bounded by the count", async () => {
  await using site = await startEsi({ esi: { maxDepth: 16, onError: "Continue" } });
  template(site.origin, "/page", `x${include("/page").repeat(20)}`);
  expect((await site.get("/page")).body).toBe("x".repeat(101));
});

test("a fragment that takes too long is given up", async () => {
  await using site = await startEsi({ esi: { timeout: "20ms" } });
  site.origin.hold("/part");
  expect(await site.get("/page")).toMatchObject({ status: 504, cacheStatus: "spindrift; detail=esi-timeout" });
});

test.each([
  [Buffer.from("<esi:vars>a</esi:vars>"), "<esi:vars> is not supported"],
  [Buffer.from(`\ufeff${include("/part")}`, "utf16le"), "UTF-16 is not supported"],
])("what is not supported is sent as it is, and logged", async (body, detail) => {
  await using site = await startEsi();
  template(site.origin, "/page", body);
  expect((await site.get("/page")).bytes).toEqual(body);
  expect(JSON.stringify(site.logs)).toContain(detail);
});
