import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { HOST, startPool } from "../harness/pool.ts";
import { pages, servePages, sweep } from "../pool/traffic.ts";
import { until } from "../harness/until.ts";

const at = (target: string) => `http://${HOST}${target}`;
const listing = (root: string, item: string, urls: string[]) =>
  `<${root}>${urls.map((url) => `<${item}><loc>${url}</loc></${item}>`).join("")}</${root}>`;
const sitemapOf = (urls: string[]) => listing("urlset", "url", urls);
const indexOf = (urls: string[]) => listing("sitemapindex", "sitemap", urls);

const statuses = (pool) => pool.replicas.map((replica) => replica.status().warm);
const begin = (pool, warm = {}, site = {}) =>
  pool.edit({ site: { ...site, warm: { sitemaps: [at("/sitemap.xml")], rate: 10_000, ...warm } } });

async function done(pool) {
  const find = () => statuses(pool).find(({ state }) => state === "done");
  await until(find);
  return find();
}

async function poolWith(urls: string[], replicas = 1) {
  const pool = await startPool({ replicas });
  servePages(pool);
  pool.origin.answer("/sitemap.xml", sitemapOf(urls));
  return pool;
}

const fills = (pool) => pool.origin.requests.filter(({ target }) => target.startsWith("/page"));

test("one replica walks the indexes, and each page is filled once, where clients find it", async () => {
  await using pool = await poolWith([], 3);
  const targets = pages(30);
  pool.origin.answer("/sitemap.xml", "", { status: 301, headers: { Location: "/index.xml" } });
  pool.origin.answer("/index.xml", indexOf(["/1.xml.gz", "/index.xml", "/2.txt"].map(at)), { maxAge: 60 });
  pool.origin.answer("/1.xml.gz", gzipSync(sitemapOf(targets.slice(0, 20).map(at))));
  pool.origin.answer("/2.txt", targets.slice(20).map(at).join("\n"));
  await begin(pool);
  expect(await done(pool)).toEqual({ state: "done", pages: { filled: 30 }, faults: [] });
  expect(statuses(pool).filter(({ state }) => state === "standby")).toHaveLength(2);
  expect(await sweep(pool, targets)).toEqual([]);
  expect([fills(pool).length, pool.origin.count("/2.txt")]).toEqual([30, 1]);
});

test.each([
  [undefined, 1],
  [[HOST, "*.site.test"], 2],
])("with hosts %j, only the site's own URLs are asked for", async (hosts, filled) => {
  const foreign = ["http://other.test/page?3", "/page?4", `ftp://${HOST}/page?5`];
  await using pool = await poolWith([at("/page?1"), "http://www.site.test/page?2", ...foreign]);
  pool.origin.answer("/index.xml", indexOf(["http://other.test/sitemap.xml", at("/away"), at("/sitemap.xml")]));
  pool.origin.answer("/away", "", { status: 302, headers: { Location: "http://other.test/sitemap.xml" } });
  await begin(pool, { sitemaps: [at("/index.xml")] }, { hosts });
  expect(await done(pool)).toMatchObject({
    pages: { filled, skipped: 5 - filled },
    faults: [
      "http://other.test/sitemap.xml: it is not on this site",
      `${at("/away")}: it redirects to a URL that is not on this site`,
    ],
  });
  expect(pool.origin.requests.filter(({ headers }) => !headers.host.endsWith(HOST))).toEqual([]);
});

test("a sitemap on a host that the site does not serve is refused", async () => {
  await using pool = await poolWith([]);
  await expect(begin(pool, {}, { hosts: ["other.test"] })).rejects.toThrow("spec.warm.sitemaps[0]: site.test is not");
});

test("failed and private pages are counted, and do not end the pass", async () => {
  await using pool = await poolWith(["/missing", "/endless", "/page?1"].map(at));
  pool.origin.handle("/endless", (_, response) => response.writeHead(200, { "Cache-Control": "no-store" }).write("."));
  await begin(pool);
  expect((await done(pool)).pages).toEqual({ failed: 1, uncacheable: 1, filled: 1 });
  expect(await pool.replicas[0].metric("spindrift_warm_pages_total", { result: "failed" })).toBe(1);
});

test("maxUrls ends a pass, and headers go with each request", async () => {
  await using pool = await poolWith(pages(10).map(at));
  await begin(pool, { maxUrls: 3, headers: { "user-agent": "Phone" } });
  expect((await done(pool)).faults).toEqual(["the sitemaps list more than spec.warm.maxUrls (3)"]);
  expect(fills(pool).map(({ headers }) => headers["user-agent"])).toEqual(["Phone", "Phone", "Phone"]);
});

test("the origin is asked no faster than the rate", async () => {
  await using pool = await poolWith(pages(6).map(at));
  const startMs = performance.now();
  await begin(pool, { rate: 5 });
  await done(pool);
  expect(performance.now() - startMs).toBeGreaterThan(1000);
});

test("concurrency bounds the pages in flight, and an edit ends the pass", async () => {
  await using pool = await poolWith(pages(10).map(at));
  const held = pages(3).map((target) => pool.origin.hold(target));
  await begin(pool, { concurrency: 3 });
  await Promise.all(held.map(({ arrived }) => arrived));
  pool.origin.answer("/other.xml", sitemapOf([at("/page?other")]));
  await begin(pool, { sitemaps: [at("/other.xml")] });
  await done(pool);
  expect(
    fills(pool)
      .map(({ target }) => target)
      .sort(),
  ).toEqual([...pages(3), "/page?other"]);
});

test("a pass is repeated after the interval, and soon if no sitemap could be read", async () => {
  await using pool = await poolWith([]);
  pool.origin.answer("/sitemap.xml", "", { status: 503 });
  await begin(pool, { interval: "2h" });
  expect((await done(pool)).faults).toEqual([`${at("/sitemap.xml")}: it answered 503`]);
  pool.origin.answer("/sitemap.xml", sitemapOf(pages(1).map(at)));
  await pool.advance(60);
  await until(() => fills(pool).length === 1);
  await done(pool);

  pool.origin.answer("/sitemap.xml", sitemapOf(pages(2).map(at)));
  await pool.advance(7200);
  await until(() => fills(pool).length === 2);
  expect((await done(pool)).pages).toEqual({ hit: 1, filled: 1 });
});

test("another replica takes over when the one that warms leaves", async () => {
  await using pool = await poolWith(pages(5).map(at), 2);
  await begin(pool, { rate: 0.01, concurrency: 1 });
  await until(() => statuses(pool).some(({ pages: seen }) => seen.filled === 1));
  await pool.replicas.find((replica) => replica.status().warm.state === "running").stop();
  await until(() => statuses(pool)[0].pages.filled === 1);
  expect(fills(pool).map(({ target }) => target)).toEqual(pages(2));
});
