import { gunzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { include, MARKED, startEsi, template } from "./rig.ts";

const MODIFIED = "Mon, 01 Jan 2001 00:00:00 GMT";
const RAW = `[${include("/part")}]`;

describe.each([
  ["stored", "max-age=600", {}],
  ["not stored", "private", {}],
  ["passed", "max-age=600", { bypassCookies: ["*"] }],
])("with a template that is %s", (_, cacheControl, policy) => {
  /** Its origin honours conditions and ranges, on the template's own bytes. */
  async function start() {
    const site = await startEsi({ policy });
    site.origin.handle("/page", ({ headers }, response) => {
      const own = { ...MARKED, "cache-control": cacheControl, etag: '"t"', "last-modified": MODIFIED };
      const [, first, last] = /(\d+)-(\d+)/.exec(headers.range ?? "") ?? [];
      if (headers["if-modified-since"] || headers["if-none-match"] === '"t"') return response.writeHead(304, own).end();
      if (first === undefined) return response.writeHead(200, own).end(RAW);
      const range = `bytes ${first}-${Math.min(last, RAW.length - 1)}/${RAW.length}`;
      response.writeHead(206, { ...own, "content-range": range }).end(RAW.slice(first, Number(last) + 1));
    });
    const ask = (headers = {}, method = "GET") =>
      site.request("/page", { method, headers: { cookie: "a=1", ...headers } });
    return Object.assign(site, { ask });
  }

  test("validators are the page's, and change with a fragment", async () => {
    await using site = await start();
    const { etag, "last-modified": modified } = (await site.ask()).headers;
    expect(modified).toBeUndefined();
    expect((await site.ask({ "if-none-match": etag })).status).toBe(304);
    site.origin.answer("/part", "new", { maxAge: 60 });
    await site.purge("/part");
    for (const condition of [
      { "if-none-match": etag },
      { "if-none-match": '"t"' },
      { "if-modified-since": MODIFIED },
    ]) {
      expect(await site.ask(condition)).toMatchObject({ status: 200, body: "[new]" });
    }
  });

  test("a range is of the page", async () => {
    await using site = await start();
    for (const _time of ["first", "second"]) {
      const { status, body, headers } = await site.ask({ range: "bytes=1-3" });
      expect([status, body, headers["content-range"]]).toEqual([206, "par", "bytes 1-3/6"]);
    }
    expect((await site.ask({ range: "bytes=10-12" })).status).toBe(416);
    expect(await site.ask({ range: "bytes=1-3", "if-range": '"t"' })).toMatchObject({ status: 200, body: "[part]" });
  });

  test("HEAD has the page's length and validator", async () => {
    await using site = await start();
    const head = await site.ask({}, "HEAD");
    expect(head).toMatchObject({ body: "", headers: { "content-length": "6", etag: (await site.ask()).headers.etag } });
  });
});

test("what is not a template keeps its validators and ranges under a rule with ESI", async () => {
  await using site = await startEsi({ esi: { mode: "Always" } });
  site.origin.answer("/film", "0123456789", { maxAge: 60, headers: { etag: '"f"', "content-type": "video/mp4" } });
  expect(await site.get("/film", { range: "bytes=2-3" })).toMatchObject({ status: 206, body: "23" });
  expect((await site.get("/film", { "if-none-match": '"f"' })).status).toBe(304);
});

test("a page is compressed for those who accept it, unless the policy or a piece forbids that", async () => {
  await using site = await startEsi({ policy: { rules: [{ match: { paths: ["/plain"] }, compress: false }] } });
  const text = "text ".repeat(1000);
  site.origin.answer("/part", text, { maxAge: 60 });
  const [plain, coded] = [await site.get("/page"), await site.get("/page", { "accept-encoding": "br, gzip" })];
  expect(String(gunzipSync(coded.bytes))).toBe(`[${text}]`);
  expect(coded.headers).toMatchObject({ etag: `W/${plain.headers.etag}`, vary: "Accept-Encoding" });
  expect(Number(coded.headers["content-length"])).toBe(coded.bytes.length);

  template(site.origin, "/plain", RAW);
  site.origin.answer("/exact", text, { headers: { "cache-control": "max-age=60, no-transform" } });
  template(site.origin, "/other", include("/exact"));
  expect((await site.get("/plain", { "accept-encoding": "gzip" })).body).toBe(`[${text}]`);
  expect((await site.get("/other", { "accept-encoding": "gzip" })).body).toBe(text);
});

test("downstream, a page lives for the least that its pieces have left, and varies as each does", async () => {
  await using site = await startEsi();
  const headers = { "cache-control": "max-age=30, s-maxage=60", vary: "accept-language" };
  site.origin.answer("/part", "part", { headers });
  await site.get("/page");
  site.clock.advance(10);
  const page = await site.get("/page");
  expect(page.headers).toMatchObject({ "cache-control": "max-age=20, s-maxage=50", vary: "Accept-Language" });
  expect(page.headers.age).toBeUndefined();
});

test("a template with no includes keeps its own Cache-Control", async () => {
  await using site = await startEsi();
  template(site.origin, "/page", "<!--esi a-->", { headers: { "cache-control": "public, max-age=5, immutable" } });
  expect(await site.get("/page")).toMatchObject({
    body: " a",
    headers: { "cache-control": "public, max-age=5, immutable" },
  });
});

test("a page is assembled under a Host that no URL can hold", async () => {
  await using site = await startEsi();
  expect(await site.get("/page", { host: "1.2.3.4.5" })).toMatchObject({ status: 200, body: "[part]" });
});
