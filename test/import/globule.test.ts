import { expect, test } from "vitest";
import { send } from "../harness/client.ts";
import { scratchFolder, startUp } from "../harness/up.ts";
import { freePort } from "../origin/program.ts";
import { imported, sample } from "./rig.ts";

const globule = (lines: string[], files?: Record<string, string>) => imported("globule", lines.join("\n"), files);
const exporting = (...lines: string[]) => [
  "ServerName a.example.org",
  "DocumentRoot /www",
  "<Location />",
  "GlobuleReplicate on",
  "GlobuleReplicaIs http://b.example.org/ pw",
  "</Location>",
  ...lines,
];

test("an origin's directives reach their fields", () => {
  const { site, policy, redirector, secrets } = imported("globule", sample("origin.conf"));
  expect(site.remotes).toMatchObject([
    { role: "Replica", url: "http://replica.example.net:8333/mirror", weight: 9 },
    { role: "Replica", disabled: true },
    { role: "Backup" },
    { role: "Mirror", weight: 4 },
  ]);
  expect(site.origins[1].database).toMatchObject({ url: "mysql://db.example.org/shop", path: "/db/" });
  expect(secrets[site.origins[1].database.credentialsSecretName]).toMatchObject({ username: "shop", password: "p@ss" });
  // Ten minutes, rounded up to whole heartbeats.
  expect(policy).toMatchObject({ strategy: "Adaptive", adaptation: { initial: "Alex", interval: "12m" } });
  expect(policy.rules).toEqual([{ match: { paths: ["*.pdf", "/cgi-bin/*"] }, strategy: "PureProxy" }]);
  expect(redirector).toMatchObject({
    hosts: ["www.example.org"],
    policy: "BalancedAS",
    dns: { zone: "example.org", ttl: "15m", maxAddresses: 2, port: 5354 },
    routing: { reloadAfter: "7d" },
    siteRef: { weight: 2, url: "http://origin.example.org" },
  });
});

test("Globule's defaults are stated", () => {
  const { policy, redirector } = globule(exporting());
  expect(policy).toEqual({
    strategy: "Adaptive",
    heartbeat: { interval: "2m" },
    adaptation: { initial: "Invalidate", interval: "20m" },
  });
  expect(redirector).toMatchObject({ policy: "Static", heartbeat: { interval: "2m" }, http: { servicePort: 80 } });
  expect(redirector.dns).toBeUndefined();
  const ttlFor = (name: string) =>
    globule(exporting("GlobuleRedirectionMode dns", `GlobuleDefaultRedirectPolicy ${name}`)).redirector.dns.ttl;
  expect(["static", "rr", "WRR", "AS"].map(ttlFor)).toEqual(["1d", "30m", "30m", "10m"]);
  expect(globule(["ServerName b", "GlobuleReplicaFor http://a/ pw"]).site.store).toEqual({ disk: "50Mi" });
});

test.each([
  ["120", "2m"],
  ["1millisecond", "1s"],
  ["1500msecs", "2s"],
  ['"2 minut"', "2m"],
  ["3 HOURS", "3h"],
  ["1w", "7d"],
  ["never", "never"],
])("the time %s is %s", (text, interval) => {
  expect(globule(exporting(`GlobuleHeartBeatInterval ${text}`)).policy.heartbeat).toEqual({ interval });
});

test("with no adaptation the default policy is the strategy, and replication can be turned on again", () => {
  const { policy, redirector } = globule(
    exporting(
      "GlobulePolicyAdaptationInterval 0",
      "GlobuleRedirectionMode OFF",
      "<Location /a/>",
      "GlobuleReplicate off",
      "</Location>",
      "<Location /a/b/>",
      "GlobuleReplicate on",
      "</Location>",
    ),
  );
  expect(policy.strategy).toBe("Invalidate");
  expect(policy.rules).toEqual([
    { match: { paths: ["/a/b/*"] } },
    { match: { paths: ["/a/*"] }, strategy: "PureProxy" },
  ]);
  expect(redirector).toBeUndefined();
});

test("a backup, a redirector and a proxied origin in virtual hosts", () => {
  const host = (name: string, ...lines: string[]) => [
    "<VirtualHost *:81>",
    `ServerName ${name}`,
    ...lines,
    "</VirtualHost>",
  ];
  const { sites, redirector } = globule([
    ...host("keep.example.org", "GlobuleBackupFor http://a.example.org/ pw", "GlobuleMaxDiskSpace 1gb"),
    ...host("steer.example.org", "GlobuleRedirectorFor http://a.example.org/ pw"),
    ...host("copy.example.org", "GlobuleReplicate on", "GlobuleProxyFor http://far.example.org/"),
  ]);
  expect(sites[0].replicaOf).toMatchObject({ name: "keep-example-org-81", role: "Backup", backup: { size: "1Gi" } });
  expect(sites[1].origins).toEqual([{ url: "http://far.example.org", host: "far.example.org" }]);
  expect(redirector.targets).toEqual([{ name: "a-example-org", url: "http://a.example.org" }]);
});

test("a short database secret is replaced, and the user is told", () => {
  const { secrets, about } = globule(
    exporting("<Location /db>", "GlobuleDatabase mysql://me@localhost/shop geheim", "</Location>"),
  );
  expect(secrets["a-example-org-database"]).toEqual({
    username: "me",
    password: "",
    token: expect.stringMatching(/^.{32}$/),
  });
  expect(about(8)).toContain("the Secret has a new one");
});

test.each([
  ["Require valid-user"],
  ["Order deny,allow", "Deny from .example.com"],
  ["<LimitExcept GET>", "Require all denied", "</LimitExcept>"],
  ["Include lost.conf"],
])("%s closes its place", (...lines) => {
  const { site, notes } = globule(exporting("<Location /staff/>", ...lines, "</Location>"));
  expect(site.access).toEqual([{ action: "Deny", match: { paths: ["/staff/*"] } }]);
  expect(notes.map(({ outcome }) => outcome)).toContain("closed");
});

test("a rule under an If closes the whole server", () => {
  const { site, about } = globule(exporting(`<If "%{TIME_HOUR} -lt 9">`, "Require all denied", "</If>"));
  expect(site.access).toEqual([{ action: "Deny" }]);
  expect(about(8)).toMatch(/^closed/);
});

test("Apache's usual guards leave the documents open", () => {
  const section = (name: string, place: string, verdict: string) => [
    `<${name} ${place}>`,
    `Require all ${verdict}`,
    `</${name}>`,
  ];
  const lines = exporting(
    ...section("Directory", "/", "denied"),
    ...section("Directory", "/www", "granted"),
    ...section("Files", "*.inc", "denied"),
  );
  expect(globule(lines).site.access).toEqual([{ action: "Deny", match: { paths: ["*.inc"] } }]);
});

test("a section that is never closed is refused", () => {
  expect(() => globule(["<Location />", "GlobuleReplicate on"])).toThrow(
    /main.conf:1 opens a section that is never closed/,
  );
});

test("an origin and its replica, imported apart, link up and serve the export alone", async () => {
  using www = scratchFolder({ "pub/page.txt": "tulips", "pub/staff/pay.txt": "secret", "other.txt": "not exported" });
  const [homePort, replicaPort] = [await freePort(), await freePort()];
  const home = globule([
    `Listen ${homePort}`,
    "ServerName 127.0.0.1",
    `DocumentRoot ${www.path}`,
    "GlobuleRedirectionMode OFF",
    "<Location /pub/>",
    "GlobuleReplicate on",
    `GlobuleReplicaIs http://localhost:${replicaPort}/copy/pub/ pw`,
    "</Location>",
    "<Location /pub/staff/>",
    "Deny from all",
    "</Location>",
  ]);
  const replica = globule([
    `Listen ${replicaPort}`,
    "ServerName localhost",
    "<Location /copy/pub/>",
    `GlobuleReplicaFor http://127.0.0.1:${homePort}/pub/ pw`,
    "</Location>",
  ]);
  await using _home = await startUp(home.yaml);
  await using up = await startUp(replica.yaml);
  const get = (path: string) => send(up.replica().listeners.http, path, { headers: { Host: "localhost" } });
  await expect.poll(async () => (await get("/copy/pub/page.txt")).body, { timeout: 20_000 }).toBe("tulips");
  expect((await get("/copy/pub/page.txt")).cacheStatus).toContain("hit");
  expect((await get("/copy/other.txt")).status).toBe(403);
  expect((await get("/copy/pub/staff/pay.txt")).status).toBe(403);
});
