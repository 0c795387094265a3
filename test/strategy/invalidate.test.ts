import { expect, test } from "vitest";
import { TestClock } from "../harness/context.ts";
import { startPool } from "../harness/pool.ts";
import { startSite } from "../harness/site.ts";
import { startSites } from "../harness/sites.ts";
import { scratchFolder } from "../harness/up.ts";
import { until } from "../harness/until.ts";

const YEAR = 365 * 86_400;
/** Heartbeats come in real time, but a document is checked again only when the clock has moved an interval. */
const BEATING = { strategy: "Invalidate", heartbeat: { interval: "100ms", maxChecksPerSecond: 1000 } };

/** A page that answers conditions, until `publish` changes it. */
function publish(origin, path: string, text: string, headers = {}) {
  const etag = `"${text}"`;
  origin.handle(path, (request, response) => {
    const status = request.headers["if-none-match"] === etag ? 304 : 200;
    origin.respond(response, status === 200 ? text : "", { status, maxAge: 1, headers: { etag, ...headers } });
  });
}

async function found(replicas, finding: string) {
  const counts = await Promise.all(replicas.map((one) => one.metric("spindrift_heartbeat_checks_total", { finding })));
  return counts.reduce((sum, count) => sum + count);
}

test("a copy outlives what the origin states, until a purge or an unsafe method ends it", async () => {
  await using site = await startSite({ policy: { strategy: "Invalidate", heartbeat: { interval: "never" } } });
  publish(site.origin, "/page", "one");
  await site.get("/page");
  publish(site.origin, "/page", "two");
  site.clock.advance(YEAR);
  expect(await site.get("/page")).toMatchObject({ body: "one", cacheStatus: "spindrift; hit" });

  await site.purge("/page");
  expect((await site.get("/page")).body).toBe("two");
  publish(site.origin, "/page", "three");
  await site.request("/page", { method: "POST" });
  expect((await site.get("/page")).body).toBe("three");
});

test("errors and private responses do not live longer for it, and maxTtl still holds", async () => {
  await using site = await startSite({ policy: { strategy: "Invalidate", maxTtl: "1m" } });
  site.origin.answer("/gone", "no", { status: 404, maxAge: 5 });
  site.origin.answer("/mine", "me", { headers: { "cache-control": "private" } });
  site.origin.answer("/page", "text");
  const paths = ["/gone", "/mine", "/page"];
  for (const seconds of [10, 60, 0]) {
    for (const path of paths) await site.get(path);
    site.clock.advance(seconds);
  }
  expect(paths.map(site.origin.count)).toEqual([3, 3, 2]);
});

test("one replica asks about each held document at each heartbeat, and a change ends every site's copy", async () => {
  await using sites = await startSites({ home: { replicas: 3, policy: BEATING }, remotes: { tokyo: { replicas: 2 } } });
  const { origin, home, remote, clock } = sites;
  const everyone = [...home.replicas, ...remote.replicas];
  publish(origin, "/page", "old");
  for (const replica of [...everyone, ...everyone, ...everyone]) await replica.get("/page");
  await until(async () => (await found(home.replicas, "unchanged")) === 1);
  clock.advance(0.1);
  await until(async () => (await found(home.replicas, "unchanged")) === 2);
  expect(origin.requests.map(({ headers }) => headers["if-none-match"])).toEqual([undefined, '"old"', '"old"']);

  publish(origin, "/page", "new");
  clock.advance(0.1);
  await until(async () => (await found(home.replicas, "changed")) === 1);
  for (const replica of everyone) expect((await replica.get("/page")).body).toBe("new");
});

test("a document that only a remote holds is checked too", async () => {
  const home = { policy: BEATING, site: { store: { minEntrySize: "1Ki" } } };
  await using sites = await startSites({ home });
  publish(sites.origin, "/page", "old");
  await sites.remote.get("/page");
  expect(await sites.home.metric("spindrift_store_entries")).toBe(0);
  expect((await sites.remote.get("/page")).cacheStatus).toContain("hit");

  publish(sites.origin, "/page", "new");
  await until(async () => (sites.clock.advance(0.1), await found(sites.home.replicas, "changed")));
  expect((await sites.remote.get("/page")).body).toBe("new");
});

test("a check asks for the variant that is held, with no client's cookies", async () => {
  await using pool = await startPool({ replicas: 1, policy: BEATING });
  publish(pool.origin, "/page", "bonjour", { vary: "Accept-Language, Cookie" });
  await pool.replicas[0].get("/page", { "accept-language": "fr, en;q=0.5" });
  await pool.replicas[0].get("/page", { "accept-language": "de", cookie: "user=ann" });
  await until(() => found(pool.replicas, "unchanged"));
  const checks = pool.origin.requests.filter(({ headers }) => headers["if-none-match"]);
  expect(checks.map(({ headers }) => [headers["accept-language"], headers.cookie])).toEqual([
    ["en;q=0.5,fr;q=1", undefined],
  ]);
});

test.each([
  ["ignores conditions", { status: 200, headers: { etag: 'W/"old"' } }, "unchanged", "old"],
  ["is failing", { status: 503 }, "failed", "old"],
  ["limits the rate", { status: 429 }, "failed", "old"],
  ["has removed the page", { status: 404 }, "changed", "other"],
  ["now wants credentials", { status: 401 }, "changed", "other"],
])("a check where the origin %s", async (_name, answer, finding, body) => {
  await using pool = await startPool({ replicas: 1, policy: { ...BEATING, heartbeat: { interval: "never" } } });
  publish(pool.origin, "/page", "old");
  await pool.replicas[0].get("/page");
  pool.origin.answer("/page", "other", answer);
  await pool.edit({ policy: BEATING });
  await until(() => found(pool.replicas, finding));
  expect((await pool.replicas[0].get("/page")).body).toBe(body);
});

test("checks go no faster than maxChecksPerSecond", async () => {
  await using pool = await startPool({ replicas: 1, policy: { ...BEATING, heartbeat: { interval: "never" } } });
  for (let page = 0; page < 6; page++) {
    publish(pool.origin, `/${page}`, "text");
    await pool.replicas[0].get(`/${page}`);
  }
  const startMs = performance.now();
  await pool.edit({ policy: { ...BEATING, heartbeat: { interval: "100ms", maxChecksPerSecond: 10 } } });
  await until(async () => (await found(pool.replicas, "unchanged")) === 6);
  expect(performance.now() - startMs).toBeGreaterThan(500);
});

test("a copy that no heartbeat has reached is revalidated, and kept in use if the origin is down", async () => {
  using folder = scratchFolder();
  const options = {
    clock: new TestClock(),
    dataDir: folder.path,
    policy: { strategy: "Invalidate" },
    site: { store: { disk: "8Mi" } },
  };
  const headers = { host: "site.test" };
  {
    await using before = await startSite(options);
    for (const path of ["/changed", "/down"]) {
      publish(before.origin, path, "old");
      await before.get(path, headers);
    }
  }
  options.clock.advance(3600);
  await using site = await startSite(options);
  publish(site.origin, "/changed", "new");
  site.origin.answer("/down", "", { status: 503 });
  expect(await site.get("/changed", headers)).toMatchObject({
    body: "new",
    cacheStatus: expect.stringContaining("unchecked"),
  });
  expect((await site.get("/down", headers)).body).toBe("old");
});
