import { brotliDecompressSync, gunzipSync, gzipSync, zstdDecompressSync } from "node:zlib";
import { expect, test } from "vitest";
import { startSite } from "../harness/site.ts";

const PAGE = "<p>The same words, again and again.</p>\n".repeat(200);
const HTML = { "Content-Type": "text/html; charset=utf-8", ETag: '"1"' };
const DECODE = { gzip: gunzipSync, br: brotliDecompressSync, zstd: zstdDecompressSync, identity: (bytes) => bytes };

async function expectCoding(site, accepted, coding) {
  const { headers, bytes } = await site.get("/", accepted === undefined ? {} : { "Accept-Encoding": accepted });
  expect(headers["content-encoding"] ?? "identity").toBe(coding);
  expect(String(DECODE[coding](bytes))).toBe(PAGE);
  return headers;
}

const entries = (site) => site.role.status().store.memory.entries;

test.each([
  ["plain", PAGE, {}],
  ["gzip", gzipSync(PAGE), { "Content-Encoding": "gzip", Vary: "Accept-Encoding" }],
  ["undeclared gzip", gzipSync(PAGE), { "Content-Encoding": "gzip" }],
])("one fill of %s text serves each client the best coding that it accepts", async (_name, body, headers) => {
  await using site = await startSite();
  site.origin.answer("/", body, { maxAge: 60, headers: { ...HTML, ...headers } });

  await expectCoding(site, undefined, "identity");
  await expectCoding(site, "gzip, deflate, br, zstd", "zstd");
  await expectCoding(site, "gzip, br", "br");
  await expectCoding(site, "gzip, br;q=0", "gzip");
  expect((await expectCoding(site, "deflate", "identity")).vary).toBe("Accept-Encoding");
  expect(site.origin.count("/")).toBe(1);
});

test("a coding is made once, outlives a revalidation, and goes with the body that it was made from", async () => {
  await using site = await startSite();
  site.origin.answer("/", PAGE, { maxAge: 10, headers: HTML });
  await site.get("/");
  const [first] = await Promise.all([1, 2, 3].map(() => expectCoding(site, "br", "br")));
  expect(first.etag).toBe('W/"1"');
  expect((await site.get("/", { "Accept-Encoding": "br", "If-None-Match": first.etag })).status).toBe(304);

  site.clock.advance(20);
  site.origin.answer("/", "", { status: 304, maxAge: 60 });
  await expectCoding(site, "br", "br");
  expect(entries(site)).toBe(2);

  await site.purge("/");
  site.origin.answer("/", PAGE.toUpperCase(), { maxAge: 60, headers: HTML });
  await site.get("/");
  expect(String(brotliDecompressSync((await site.get("/", { "Accept-Encoding": "br" })).bytes))).toBe(
    PAGE.toUpperCase(),
  );
});

test.each([
  ["compress: false", { compress: false }, HTML],
  ["no-transform", {}, { ...HTML, "Cache-Control": "max-age=60, no-transform" }],
  ["an image", {}, { "Content-Type": "image/png" }],
  ["a private page", {}, { ...HTML, "Cache-Control": "private" }],
])("%s is not compressed", async (_name, policy, headers) => {
  await using site = await startSite({ policy });
  site.origin.answer("/", PAGE, { maxAge: 60, headers });
  for (let i = 0; i < 2; i++) expect(await expectCoding(site, "gzip", "identity")).not.toHaveProperty("vary");
});

test("a coding that may not be undone goes only to clients that accept it", async () => {
  await using site = await startSite();
  site.origin.handle("/", (request, response) => {
    const zips = request.headers["accept-encoding"] === "gzip";
    const headers = {
      ...HTML,
      "Cache-Control": "max-age=60, no-transform",
      ...(zips && { "Content-Encoding": "gzip" }),
    };
    site.origin.respond(response, zips ? gzipSync(PAGE) : PAGE, { headers });
  });
  await expectCoding(site, "gzip, br", "gzip");
  await expectCoding(site, undefined, "identity");
  expect(site.origin.count("/")).toBe(2);
});

test("a body too large to store undone is undone as it is sent", async () => {
  await using site = await startSite({ site: { store: { maxEntrySize: "2Ki" } } });
  site.origin.answer("/", gzipSync(PAGE), { maxAge: 60, headers: { ...HTML, "Content-Encoding": "gzip" } });
  await expectCoding(site, "gzip, br", "gzip");
  await expectCoding(site, "br", "identity");
  expect(entries(site)).toBe(1);
});

test("a range is cut from the origin's own bytes", async () => {
  await using site = await startSite();
  site.origin.answer("/", PAGE, { maxAge: 60, headers: HTML });
  await site.get("/");
  const part = await site.get("/", { "Accept-Encoding": "gzip", Range: "bytes=3-5" });
  expect(part).toMatchObject({ status: 206, body: "The", headers: { etag: '"1"' } });
});

test.each([
  ["private", { "Cache-Control": "private" }, {}],
  ["too large", { "Cache-Control": "max-age=60" }, { maxEntrySize: 65_536 }],
])("gzip that was not asked for is undone though the response is %s", async (_name, headers, store) => {
  await using site = await startSite({ site: { store } });
  const padded = Buffer.concat([gzipSync(PAGE), ...Array(4000).fill(gzipSync(""))]);
  site.origin.answer("/", padded, { headers: { ...HTML, ...headers, "Content-Encoding": "gzip" } });

  await expectCoding(site, undefined, "identity");
  await expectCoding(site, "br", "identity");
  await expectCoding(site, "gzip", "gzip");
  expect((await site.request("/", { method: "HEAD" })).headers).not.toHaveProperty("content-encoding");
  expect(entries(site)).toBe(0);
});
