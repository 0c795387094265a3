import { fastify } from "fastify";
import { expect, test } from "vitest";
import { LOG_LIMITS } from "../../sidecar/purge/log/log.ts";
import { startSites, type SitesOptions } from "../harness/sites.ts";
import { until } from "../harness/until.ts";

const FRESH = { maxAge: 600, headers: { ETag: '"1"', xkey: "t" } };
const quick = { site: { purge: { from: ["127.0.0.0/8"], maxDelay: "1s" } } };

/** Every replica of every site has been asked for two pages, and one of them has since changed. */
async function startStocked({ home = quick, ...options }: SitesOptions = {}) {
  const sites = await startSites({ home, ...options });
  const pools = [sites.home, ...Object.values(sites.remotes)];
  const bodies = (target: string) =>
    Promise.all(pools.flatMap(({ replicas }) => replicas.map(async (one) => (await one.get(target)).body)));
  /** Resolves when every replica has synced with every other. */
  async function inStep() {
    for (const pool of pools) {
      await pool.settled();
      for (const one of pool.replicas) await until(async () => (await one.purge("/unused")).status !== 202);
    }
  }
  await inStep();
  for (const target of ["/changed", "/same"]) {
    sites.origin.answer(target, "old", FRESH);
    for (let round = 0; round < 3; round++) await bodies(target);
  }
  sites.origin.answer("/changed", "new", { maxAge: 600 });
  return Object.assign(sites, { pools, bodies, inStep });
}

const wasHit = async (site) => /\bhit\b/.test((await site.get("/same")).cacheStatus.split(",").at(-1));

test("a purge is true everywhere, whichever replica of whichever site takes it", async () => {
  await using sites = await startStocked({ home: { replicas: 2 }, remotes: { tokyo: { replicas: 2 }, lima: {} } });
  for (const [index, purger] of sites.pools.flatMap(({ replicas }) => replicas).entries()) {
    sites.origin.answer("/changed", `new ${index}`, { maxAge: 600 });
    expect((await purger.purge("/changed")).status).toBe(200);
    expect(await sites.bodies("/changed")).toEqual(Array(5).fill(`new ${index}`));
  }
  expect([sites.origin.count("/changed"), sites.origin.count("/same")]).toEqual([6, 1]);
});

test("a purge under a remote's path prefix names the home's page", async () => {
  await using sites = await startSites({ remotes: { tokyo: { replicaOf: { pathPrefix: "/mirror" } } } });
  await sites.remote.settled();
  const bodies = async () => [(await sites.remote.get("/mirror/p")).body, (await sites.home.get("/p")).body];
  for (const [site, target] of [
    [sites.remote, "/mirror/p"],
    [sites.home, "/p"],
  ]) {
    await bodies();
    sites.origin.answer("/p", target, FRESH);
    expect((await site.purge(target)).status).toBe(200);
    expect(await bodies()).toEqual([target, target]);
  }

  await using admin = fastify();
  sites.remote.replicas[0].role.routes(admin);
  for (const payload of [{ urls: ["/mirror/p"] }, { prefixes: ["/mirror/"] }, { urls: ["/p"] }]) {
    const body = JSON.stringify(payload);
    sites.origin.answer("/p", body, FRESH);
    expect((await admin.inject({ method: "POST", url: "/purge", payload })).statusCode).toBe(200);
    expect(await bodies()).toEqual([body, body]);
  }
});

test("the command may purge a page at a remote by the remote's own host", async () => {
  const remotes = { tokyo: { site: { hosts: ["tokyo.test"] } } };
  await using sites = await startSites({ home: { site: { hosts: ["site.test"] } }, remotes });
  await sites.remote.settled();
  const bodies = async () => [
    (await sites.remote.get("/p", { host: "tokyo.test" })).body,
    (await sites.home.get("/p")).body,
  ];
  sites.origin.answer("/p", "old", FRESH);
  expect(await bodies()).toEqual(["old", "old"]);

  sites.origin.answer("/p", "new", FRESH);
  await using admin = fastify();
  sites.remote.replicas[0].role.routes(admin);
  const payload = { urls: ["http://tokyo.test/p"] };
  expect((await admin.inject({ method: "POST", url: "/purge", payload })).statusCode).toBe(200);
  expect(await bodies()).toEqual(["new", "new"]);
});

test.for(["home", "remote"])("an unsafe method at the %s purges its URL in every site", async (entry) => {
  const passive = { site: { purge: undefined } };
  await using sites = await startStocked({ home: {}, remotes: { tokyo: passive, lima: passive } });
  expect((await sites[entry].request("/changed", { method: "POST", body: "edit" })).status).toBe(200);
  expect(await sites.bodies("/changed")).toEqual(["new", "new", "new"]);
});

test("a soft purge has every site's copy revalidated, with one question to the origin", async () => {
  await using sites = await startStocked({ home: {} });
  sites.origin.answer("/same", "", { ...FRESH, status: 304 });
  expect((await sites.remote.purge("/same", { "Fastly-Soft-Purge": "1" })).status).toBe(200);
  expect((await sites.remote.get("/same")).body).toBe("old");
  expect(sites.origin.requests.at(-1).headers["if-none-match"]).toBe('"1"');
  expect(await sites.bodies("/same")).toEqual(["old", "old"]);
  expect(sites.origin.count("/same")).toBe(2);
});

test("a fill that is crossing to a remote does not outlive a purge of its tag", async () => {
  await using sites = await startStocked({ home: {} });
  const held = sites.origin.hold("/p");
  const first = sites.remote.get("/p");
  await held.arrived;
  sites.origin.answer("/p", "new", FRESH);
  expect((await sites.home.purge("/", { "xkey-purge": "t" })).status).toBe(200);
  held.answer("old", FRESH);
  await first;
  expect(await sites.bodies("/p")).toEqual(["new", "new"]);
});

test("a remote that is cut off is named, and stops serving its copy within the home's maxDelay", async () => {
  await using sites = await startStocked();
  sites.remote.relay.hold();
  expect(await sites.home.purge("/changed")).toMatchObject({
    status: 202,
    body: expect.stringContaining("reach tokyo."),
  });
  expect((await sites.remote.get("/changed")).body).toBe("old");
  sites.clock.advance(1);
  const asked = sites.remote.get("/changed");
  await until(() => sites.remote.status().cache.fills === 1);
  sites.remote.relay.release();
  expect((await asked).body).toBe("new");
});

test("a remote that takes no purges costs the home nothing while away, and then catches up", async () => {
  await using sites = await startStocked({ remotes: { tokyo: { site: { purge: undefined } } } });
  const { home, remote } = sites;
  remote.relay.hold();
  expect((await home.purge("/changed")).status).toBe(202);
  sites.clock.advance(60);
  expect(await wasHit(home)).toBe(true);

  remote.relay.reset();
  remote.relay.release();
  await remote.settled();
  expect((await remote.get("/changed")).body).toBe("new");
  expect(await wasHit(remote)).toBe(true);
});

test("a remote that was away for longer than the log reaches revalidates", async () => {
  await using sites = await startStocked({ remotes: { tokyo: { site: { purge: undefined } } } });
  const { home, remote } = sites;
  remote.relay.hold();
  await home.purge("/changed");
  await using admin = fastify({ bodyLimit: LOG_LIMITS.bytes });
  home.replicas[0].role.routes(admin);
  // Each name counts for over 100 bytes, however short.
  const tags = Array.from({ length: LOG_LIMITS.bytes / 100 / 100 }, (_, index) => `${index} `.repeat(100));
  expect((await admin.inject({ method: "POST", url: "/purge", payload: { tags } })).statusCode).toBe(202);

  sites.clock.advance(60);
  remote.relay.reset();
  remote.relay.release();
  await remote.settled();
  expect((await remote.get("/changed")).body).toBe("new");
  expect(await wasHit(remote)).toBe(false);
  expect(await wasHit(remote)).toBe(true);
});

test("a purge at a remote that is cut off binds the home, which revalidates once and goes on", async () => {
  await using sites = await startStocked();
  const { home, remote } = sites;
  remote.relay.hold();
  expect(await remote.purge("/changed")).toMatchObject({ status: 202, body: expect.stringContaining("reach home.") });
  sites.clock.advance(1);
  expect((await home.get("/changed")).body).toBe("new");

  await home.settled();
  expect(await wasHit(home)).toBe(false);
  await home.advance(60);
  expect(await wasHit(home)).toBe(true);
  // The home no longer waits for it, so it can promise nothing.
  expect(await remote.purge("/same")).toMatchObject({ status: 503, body: expect.stringContaining("Purged only here") });

  sites.origin.answer("/same", "new", { maxAge: 600 });
  remote.relay.release();
  await until(async () => (await home.get("/same")).body === "new");
});

test("a cut-off remote's 202 binds a home that has started afresh since", async () => {
  await using sites = await startStocked();
  const { home, remote } = sites;
  remote.relay.hold();
  const [lost] = home.replicas;
  await lost.kill();
  home.list(lost);
  await home.add();
  await home.get("/same");
  sites.origin.answer("/same", "new", { maxAge: 600 });
  expect((await remote.purge("/same")).status).toBe(202);
  sites.clock.advance(1);
  expect((await home.get("/same")).body).toBe("new");
  await home.advance(60);
  expect(await wasHit(home)).toBe(true);
});

test("a home's replica that leaves takes no purge and no warmth with it", async () => {
  await using sites = await startStocked({ home: { replicas: 2 } });
  const { home, remote } = sites;
  await home.add();
  await home.replicas[0].stop();
  await home.replicas[0].stop();
  await remote.linked();
  await sites.inStep();
  await remote.advance(30);
  expect(await wasHit(remote)).toBe(true);
  expect((await remote.purge("/changed")).status).toBe(200);
  expect(await sites.bodies("/changed")).toEqual(["new", "new"]);
});

test("a remote revalidates when the home that took a purge is gone with its log", async () => {
  await using sites = await startStocked();
  const { home, remote } = sites;
  remote.relay.hold();
  await home.purge("/changed");
  const [lost] = home.replicas;
  await lost.kill();
  home.list(lost);
  sites.clock.advance(5);
  await home.add();
  remote.relay.reset();
  remote.relay.release();
  await remote.settled();
  expect((await remote.get("/changed")).body).toBe("new");
});
