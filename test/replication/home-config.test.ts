import { createHash } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { backupConfigOf, homeConfigOf } from "../../sidecar/replication/home-config.ts";
import { bundleOf } from "../harness/bundle.ts";
import { SECRET, startSites } from "../harness/sites.ts";
import { until } from "../harness/until.ts";

const HASH = `{SHA}${createHash("sha1").update("pass").digest("base64")}`;
const staff = {
  site: {
    access: [
      {
        action: "Authenticate",
        match: { paths: ["/staff/*"] },
        basicAuth: { secretRef: { name: "staff", key: "users" } },
      },
    ],
  },
  secrets: { staff: { users: `ann:${HASH}` } },
};
const ann = { authorization: `Basic ${btoa("ann:pass")}` };
const isHit = async (answer) => (await answer).cacheStatus.includes("hit");

test("the home's policy governs a remote, edits too, unless that names its own", async () => {
  const home = { policy: { strategy: "Ttl", ttl: "1m" } };
  await using sites = await startSites({
    home,
    remotes: { tokyo: {}, oslo: { policy: { strategy: "Ttl", ttl: "5m" } } },
  });
  const { tokyo, oslo } = sites.remotes;
  sites.origin.answer("/page", "page");
  expect((await tokyo.get("/page")).cacheStatus).toContain("ttl=60");
  expect((await oslo.get("/page")).cacheStatus).toContain("ttl=300");

  await sites.home.edit({ policy: { strategy: "Ttl", ttl: "2m" } });
  await until(async () => (await tokyo.get("/page")).cacheStatus === "spindrift; hit; ttl=120");
  expect((await oslo.get("/page")).cacheStatus).toContain("ttl=300");
});

test("the home's access rules check a remote's true client, even for what the remote has stored", async () => {
  const access = [
    { action: "Allow", match: { from: ["10.0.0.0/8"] } },
    { action: "Deny", match: { paths: ["/internal/*"] } },
  ];
  const tokyo = { site: { trustedProxies: ["127.0.0.1"], access: [{ action: "Allow" }] } };
  await using sites = await startSites({ home: { site: { access } }, remotes: { tokyo } });
  const { remote, origin } = sites;
  origin.answer("/internal/plan", "plan", { maxAge: 60 });
  const insider = { "X-Forwarded-For": "10.1.1.1" };
  await remote.get("/internal/plan", insider);
  expect(await isHit(remote.get("/internal/plan", insider))).toBe(true);
  for (const target of ["/internal/plan", "/x/../internal/plan", "/%69nternal/plan"]) {
    expect((await remote.get(target)).status).toBe(403);
  }
});

test("a new rule at the home shuts what a remote has stored", async () => {
  await using sites = await startSites();
  sites.origin.answer("/page", "page", { maxAge: 60 });
  await sites.remote.get("/page");
  await sites.home.edit({ site: { access: [{ action: "Deny" }] } });
  await until(async () => (await sites.remote.get("/page")).status === 403);
  expect(sites.origin.count("/page")).toBe(1);
});

test("the home's passwords hold at a remote", async () => {
  await using sites = await startSites({ home: staff });
  const { remote, origin } = sites;
  origin.answer("/staff/rota", "rota", { maxAge: 60 });
  const { body, headers } = await remote.get("/staff/rota", ann);
  expect([body, origin.requests[0].headers.authorization]).toEqual(["rota", undefined]);
  expect(headers["cache-control"]).toContain("private");
  expect((await remote.get("/staff/rota")).status).toBe(401);
  expect((await remote.get("/staff/rota", { authorization: `Basic ${btoa("ann:guess")}` })).status).toBe(401);
});

test("a rule on a port of the home's holds at a remote that listens on another", async () => {
  const home = { site: { access: [{ action: "Deny", match: { ports: [8080] } }] } };
  await using sites = await startSites({
    home,
    remotes: { tokyo: { site: { listeners: [{ name: "http", port: 81 }] } } },
  });
  expect((await sites.remote.get("/page")).status).toBe(403);
});

test("the home's configuration holds no secret but those of the access rules", () => {
  const site = { ...staff.site, purge: { tokenSecretRef: { name: "staff", key: "token" } } };
  const secrets = { staff: { users: `ann:${HASH}`, token: "purge" }, links: { oslo: "other" } };
  expect(homeConfigOf(bundleOf({ site, secrets })).secrets).toEqual(staff.secrets);
});

test("the home's header rules apply at a remote, once, and each site gives its own name", async () => {
  const site = {
    displayName: "Amsterdam",
    requestHeaders: [{ set: { "X-Edge": "yes" }, remove: ["X-Debug"] }],
    responseHeaders: [{ set: { "X-Frame-Options": "DENY" } }],
  };
  await using sites = await startSites({ home: { site }, remotes: { tokyo: { site: { displayName: "Tokyo 1" } } } });
  sites.origin.answer("/page", "page", { maxAge: 60 });
  for (const options of [{}, {}, { method: "POST" }]) {
    const { headers } = await sites.remote.request("/page", { ...options, headers: { "X-Debug": "1" } });
    expect(headers).toMatchObject({ "x-served-by": "Tokyo 1", "x-frame-options": "DENY" });
  }
  const seen = sites.origin.requests.map(({ headers }) => [headers["x-edge"], headers["x-debug"]]);
  expect(seen).toEqual([
    ["yes", undefined],
    ["yes", undefined],
  ]);
  expect((await sites.home.get("/page")).headers["x-served-by"]).toBe("Amsterdam");
});

test("a remote that restarts while the home is down keeps its rules, and serves stale where they allow", async () => {
  const home = { ...staff, policy: { staleIfError: "1h" } };
  await using sites = await startSites({ home, remotes: { tokyo: { site: { store: { disk: "64Mi" } } } } });
  const { remote, origin } = sites;
  origin.answer("/staff/rota", "rota", { maxAge: 1 });
  await remote.get("/staff/rota", ann);
  await sites.home.replicas[0].kill();
  const [first] = remote.replicas;
  await first.stop();
  sites.clock.advance(5);

  await remote.add(first);
  expect((await remote.get("/staff/rota")).status).toBe(401);
  expect((await remote.get("/staff/rota", ann)).body).toBe("rota");
  const file = join(first.dataDir, "home-terms.1");
  expect(Buffer.from(readFileSync(file, "latin1"), "base64").includes(HASH)).toBe(false);

  await remote.replicas[0].stop();
  writeFileSync(file, "damaged");
  await remote.add(first);
  expect((await remote.get("/staff/rota", ann)).cacheStatus).toContain("no-terms");
});

test("a remote that does not know one of its home's rules serves nobody, and says why", async () => {
  await using sites = await startSites();
  const [replica] = sites.home.replicas;
  const site = { origins: [{ url: sites.origin.url }], remotes: sites.listed };
  const newer = bundleOf({ name: "home", site, secrets: { links: { tokyo: SECRET } } });
  newer.config.policy.fromTheFuture = true;
  await replica.role.configure(newer);
  await sites.remote.unlinked();
  expect(sites.remote.status().replicaOf).toMatchObject({
    reason: "RulesRefused",
    message: expect.stringContaining("fromTheFuture"),
  });
  expect((await sites.remote.get("/page")).status).toBe(503);

  await sites.home.edit({});
  await sites.remote.linked();
  expect((await sites.remote.get("/page")).status).toBe(404);
});

test("a remote serves the site under its own host and a prefix, and shares the home's entries", async () => {
  const tokyo = { site: { hosts: ["tokyo.test"] }, replicaOf: { pathPrefix: "/mirror/wiki/" } };
  const home = { site: { hosts: ["site.test"], access: [{ action: "Deny", match: { paths: ["/admin*"] } }] } };
  await using sites = await startSites({ home, remotes: { tokyo } });
  const { origin, remote } = sites;
  const host = { host: "tokyo.test" };
  origin.answer("/page?a=1", "old", { maxAge: 60 });
  expect((await remote.get("/mirror/wiki/page?a=1", host)).body).toBe("old");
  expect(await isHit(sites.home.get("/page?a=1"))).toBe(true);
  expect(origin.requests[0].headers).toMatchObject({ host: "site.test", "x-forwarded-host": "site.test" });

  origin.answer("/page?a=1", "new", { maxAge: 60 });
  expect((await remote.purge("/mirror/wiki/page?a=1", host)).status).toBe(200);
  expect((await remote.get("/mirror/wiki/page?a=1", host)).body).toBe("new");

  const statusOf = async (target: string) => (await remote.get(target, host)).status;
  expect(
    await Promise.all(["/page", "/mirror/wikipedia", "/mirror/wiki/admin", "/mirror/wiki/a/../admin"].map(statusOf)),
  ).toEqual([404, 404, 403, 403]);
  expect((await remote.get("/mirror/wiki?a=1", host)).headers.location).toBe("/mirror/wiki/?a=1");
  expect((await remote.get("/mirror/wiki/page")).status).toBe(421);
});

test("no spelling of a path gets past a remote's own rules by climbing out of its prefix", async () => {
  const access = [{ action: "Deny", match: { paths: ["/m/secret*", "/m/m/*"] } }];
  await using sites = await startSites({ remotes: { tokyo: { site: { access }, replicaOf: { pathPrefix: "/m" } } } });
  const climbs = ["/../secret", "/%2e%2e/secret", "/a/../../secret", "/..;/secret", "/..%5csecret", "/../m/page"];
  for (const path of climbs) expect([path, (await sites.remote.get(`/m${path}`)).status]).toEqual([path, 404]);
  expect(sites.origin.requests).toEqual([]);

  for (const path of ["/a/../page", "//page", "/caf%C3%A9;v=1", "/.well-known/a%2Fb"]) {
    sites.origin.answer(path, "page");
    expect([path, (await sites.remote.get(`/m${path}`)).body]).toEqual([path, "page"]);
  }
});

test("redirects and cookies keep a client at the remote", async () => {
  const tokyo = { replicaOf: { pathPrefix: "/wiki" } };
  await using sites = await startSites({ home: { site: { hosts: ["site.test"] } }, remotes: { tokyo } });
  const answerTo = async (headers) => {
    sites.origin.answer("/go", "", { status: 302, headers });
    return (await sites.remote.get("/wiki/go", { host: "tokyo.test:81" })).headers;
  };
  const locations = {
    "/next?a=1": "/wiki/next?a=1",
    "http://site.test/next": "http://tokyo.test:81/wiki/next",
    "//site.test": "//tokyo.test:81/wiki/",
    "https://site.test/next": "https://site.test/next",
    "http://elsewhere.test/next": "http://elsewhere.test/next",
    next: "next",
  };
  for (const [given, seen] of Object.entries(locations))
    expect((await answerTo({ Location: given })).location).toBe(seen);
  const cookies = (await answerTo({ "Set-Cookie": ["a=1; Path=/shop; HttpOnly", "b=2", "__Host-c=3; Path=/"] }))[
    "set-cookie"
  ];
  expect(cookies).toEqual(["a=1; Path=/wiki/shop; HttpOnly", "b=2", "__Host-c=3; Path=/"]);
});

test("a site can become a remote and stop being one, with no restart", async () => {
  await using sites = await startSites();
  const { remote } = sites;
  sites.origin.answer("/page", "the home's");
  remote.origin.answer("/page", "its own");
  await remote.edit({ site: { replicaOf: undefined, origins: [{ url: remote.origin.url }] } });
  expect((await remote.get("/page")).body).toBe("its own");
  await until(() => sites.home.status().remotes[0].state === "Down");
  await remote.edit({ site: {} });
  await remote.linked();
  expect((await remote.get("/page")).body).toBe("the home's");
});

test("a database beside a directory does not make a Backup take the files for pages", () => {
  const site = { listeners: [], origins: [{ directory: "www" }, { database: {} }, { url: "http://web" }] };
  expect(backupConfigOf(site, new Map()).directories).toEqual([0, 1]);
});
