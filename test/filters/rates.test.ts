import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { expect, test } from "vitest";
import { TokenBucket, TokenBuckets } from "../../sidecar/filters/rate-limits/token-bucket.ts";
import { BEHIND_PROXY, from, startFilteredSite } from "./rig.ts";

test("a client over its rate gets 429, and is told when to come back", async () => {
  const rateLimits = [{ requests: 6, per: "1m", burst: 2, exempt: ["10.0.0.0/8"] }];
  await using site = await startFilteredSite({ rateLimits });
  const thrice = async (address: string) => {
    const ask = () => site.status("/page", from(address));
    return [await ask(), await ask(), await ask()];
  };
  expect(await thrice("2001:db8::1")).toEqual([200, 200, 429]);
  await site.edit({ site: { ...BEHIND_PROXY, rateLimits, hsts: {} } });
  site.clock.advance(2.5);
  expect(await site.get("/page", from("2001:db8::2"))).toMatchObject({
    status: 429,
    headers: { "retry-after": "8" },
    cacheStatus: "spindrift; detail=rate-limited",
  });
  expect(await thrice("192.0.2.1")).toEqual([200, 200, 429]);
  expect(await thrice("10.0.0.1")).toEqual([200, 200, 200]);
  site.clock.advance(7.5);
  expect(await thrice("2001:db8::1")).toEqual([200, 429, 429]);
});

test("every limit that matches applies, under any spelling, and a refusal or a purge costs nothing", async () => {
  await using site = await startFilteredSite({
    rateLimits: [{ requests: 2 }, { requests: 1, match: { paths: ["/login"] } }],
  });
  const statuses = [];
  for (const target of ["/login", "/login;x", "/%6cogin", "/page", "/page"]) statuses.push(await site.status(target));
  expect(statuses).toEqual([404, 429, 429, 200, 429]);
  expect((await site.purge("/page")).status).toBe(200);
});

test("a bucket fills at its rate up to its burst, and those in debt wait in turn", () => {
  const bucket = new TokenBucket({ tokens: 1000, periodMs: 1000, burst: 500 }, 0);
  const reserve = (amount: number, nowMs: number) => {
    const waitMs = bucket.waitMs(amount, nowMs);
    bucket.take(amount);
    return waitMs;
  };
  expect([reserve(500, 0), reserve(100, 0), reserve(100, 0), reserve(100, 200), reserve(600, 9000)]).toEqual([
    0, 100, 200, 100, 100,
  ]);
});

test("the table of buckets is bounded, and keeps those in use", () => {
  const buckets = new TokenBuckets({ tokens: 1, periodMs: 1000, burst: 1 });
  const [busy, idle] = [buckets.of("busy", 0), buckets.of("idle", 0)];
  for (let key = 0; key < 20_000; key++) buckets.of(key % 1000 === 0 ? "busy" : key, 0);
  expect(buckets.of("busy", 0)).toBe(busy);
  expect(buckets.of("idle", 0)).not.toBe(idle);
});

/** Holds one body, and takes an hour to hold another. */
const ONE_BODY = { rate: 1, burst: 3600 };

test.each([
  ["client", ONE_BODY, "192.0.2.1", "192.0.2.1", "192.0.2.2"],
  ["network", ONE_BODY, "192.0.2.1", "192.0.2.200", "192.0.3.1"],
  ["network", { ...ONE_BODY, ipv4Prefix: 16 }, "192.0.2.1", "192.0.3.1", "192.1.2.1"],
  ["network", { ...ONE_BODY, ipv6Prefix: 32 }, "2001:db8::1", "2001:db8:1::1", "2001:db9::1"],
  ["aggregate", ONE_BODY, "192.0.2.1", "2001:db8::1", "10.0.0.1"],
])("a %s bucket %j that %s has emptied holds %s up, but not %s", async (level, bucket, first, held, free) => {
  await using site = await startFilteredSite({
    delayPools: [{ [level]: bucket, exempt: ["10.0.0.0/8"], match: { paths: ["/big"] } }],
  });
  site.origin.answer("/big", "x".repeat(3600), { maxAge: 60 });
  await site.get("/big", from("10.0.0.1"));
  expect((await site.get("/big", from(first))).body).toHaveLength(3600);
  const waiting = await site.open("/big", from(held));
  expect((await site.get("/big", from(free))).body).toHaveLength(3600);
  expect((await site.get("/page", from(held))).body).toBe("page");
  expect((await site.request("/big", { method: "HEAD", headers: from(held) })).status).toBe(200);
  expect(waiting.headers["content-length"]).toBe("3600");
  expect(waiting.readableLength).toBeLessThan(100);
  waiting.destroy();
});

test("paced bodies arrive whole, stored or streamed, and no sooner than the slowest bucket allows", async () => {
  const clock = { nowMs: Date.now, steadyMs: () => performance.now() };
  const delayPools = [{ aggregate: { rate: 1_000_000, burst: 1000 }, client: { rate: "1Gi" } }];
  await using site = await startFilteredSite({ delayPools }, { clock });
  const body = randomBytes(150_000);
  site.origin.answer("/stored", body, { maxAge: 60 });
  site.origin.handle("/streamed", (_, response) => response.write(body, () => response.end()));
  const startMs = performance.now();
  await site.get("/stored");
  const both = await Promise.all([site.get("/stored", from("192.0.2.1")), site.get("/streamed", from("192.0.2.2"))]);
  expect(performance.now() - startMs).toBeGreaterThan(440);
  expect(both.map(({ bytes }) => bytes.equals(body))).toEqual([true, true]);
});

test("a client that leaves a paced response frees the origin, and an origin that breaks off breaks it off", async () => {
  await using site = await startFilteredSite(
    { delayPools: [{ client: { rate: 1, burst: 10 } }] },
    { policy: { strategy: "PureProxy" } },
  );
  async function begin(client: string, bytes: number) {
    const held = site.origin.hold("/slow");
    const opening = site.open("/slow", from(client));
    const { socket } = await held.arrived;
    held.begin();
    held.write("x".repeat(bytes));
    const response = await opening;
    await once(response, "readable");
    return { held, socket, response };
  }
  const left = await begin("192.0.2.1", 1000);
  left.response.socket.resetAndDestroy();
  left.response.destroy();
  await new Promise((resolve) => left.socket.on("close", resolve));

  const broken = await begin("192.0.2.2", 5);
  broken.held.hangUp();
  await expect(broken.response.toArray()).rejects.toThrow("aborted");
});
