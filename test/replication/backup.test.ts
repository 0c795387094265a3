import { randomBytes } from "node:crypto";
import { globSync, readFileSync, rmSync, symlinkSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { startSites } from "../harness/sites.ts";
import { scratchFolder } from "../harness/up.ts";
import { asBackup, sitemapOf, startVault } from "./vault.ts";
import { until } from "../harness/until.ts";

const filesIn = (dataDir: string, pattern = "*") => globSync(join(dataDir, "backup.1/*", pattern));
const shelved = ({ replicas }) =>
  filesIn(replicas[0].dataDir)
    .flatMap((file) => {
      try {
        return readFileSync(file, "latin1");
      } catch {
        return [];
      }
    })
    .join("\n");

test("a backup holds every file of a directory, under any host, query and spelling, and nothing beyond it", async () => {
  const large = randomBytes(300_000).toString("hex");
  const files = { "index.html": "front", "a b/ü.txt": "odd", "docs/index.html": "docs", large, empty: "" };
  using outside = scratchFolder({ "key.txt": "classified" });
  using www = scratchFolder({ ...files, ".env": "classified" });
  symlinkSync(outside.path, join(www.path, "out"));
  symlinkSync(www.path, join(www.path, "docs/loop"));
  symlinkSync("a b", join(www.path, "alias"));
  const home = { site: { hosts: undefined, origins: [{ directory: www.path }] }, policy: { sliceSize: "64Ki" } };
  await using sites = await startVault({ home });
  await sites.holds(9);
  expect(shelved(sites.vault)).not.toContain("classified");
  await sites.outage();

  const bodyOf = async (target, headers = {}) => (await sites.tokyo.get(target, headers)).body;
  expect(await bodyOf("/")).toBe("front");
  expect(await bodyOf("/a%20b/%c3%bc.txt?v=2", { host: "other.test:8443" })).toBe("odd");
  expect(await bodyOf("/alias/%C3%BC.txt")).toBe("odd");
  expect(await bodyOf("/docs/")).toBe("docs");
  expect(await sites.tokyo.get("/docs")).toMatchObject({ status: 301, headers: { location: "/docs/" } });
  expect(await sites.tokyo.get("/empty")).toMatchObject({ status: 200, body: "" });
  expect(await bodyOf("/large", { range: "bytes=200000-200009" })).toBe(large.slice(200_000, 200_010));
  expect(await Promise.all([bodyOf("/large"), bodyOf("/large")])).toEqual([large, large]);
  expect((await sites.tokyo.get("/nothing")).headers["cache-status"]).toContain("home-unreachable");
  expect((await sites.tokyo.request("/", { method: "POST" })).status).toBe(502);
  // Its own clients are served too.
  expect((await sites.vault.get("/docs/")).body).toBe("docs");
});

test("it follows the directory, and a purge under any host leaves no gap", async () => {
  using www = scratchFolder({ changed: "old", removed: "removed", purged: "purged" });
  await using sites = await startVault({ home: { site: { hosts: undefined, origins: [{ directory: www.path }] } } });
  await sites.holds(3);
  const purged = () =>
    filesIn(sites.vault.replicas[0].dataDir, "*.label")
      .map((file) => readFileSync(file, "utf8"))
      .find((text) => text.includes("/purged"));
  const before = purged();
  expect((await sites.home.purge("/purged?v=1")).status).toBe(200);
  await until(() => purged() !== before);

  www.write("changed", "the new text");
  www.write("new/added", "the added text");
  rmSync(join(www.path, "removed"));
  await until(
    () =>
      /new text/.test(shelved(sites.vault)) &&
      /new\/added/.test(shelved(sites.vault)) &&
      !/removed/.test(shelved(sites.vault)),
  );
  await sites.outage();
  const bodies = ["/changed", "/new/added", "/purged?v=1"].map(async (path) => (await sites.tokyo.get(path)).body);
  expect(await Promise.all(bodies)).toEqual(["the new text", "the added text", "purged"]);
  expect((await sites.tokyo.get("/removed")).status).toBe(502);
});

test("a directory that goes missing costs the backup nothing, and its copies give way once it is back", async () => {
  using www = scratchFolder({ "site/page": "page" });
  await using sites = await startVault({
    home: { site: { origins: [{ directory: join(www.path, "site"), cacheControl: "max-age=3600" }] } },
  });
  await sites.holds(1);
  rmSync(join(www.path, "site"), { recursive: true });
  await until(() => sites.report().state === "Incomplete");
  expect(sites.report()).toMatchObject({ documents: 1, message: expect.stringContaining("the home's files") });
  expect((await sites.tokyo.get("/page")).body).toBe("page");
  www.write("site/page", "restored");
  expect((await sites.tokyo.get("/page")).body).toBe("restored");
});

test("it holds the sitemap's pages and all that any replica of the home stores, in each variant", async () => {
  await using sites = await startVault({ home: { replicas: 2 } });
  const { origin, home, tokyo } = sites;
  origin.answer("/sitemap.xml", sitemapOf("/listed", "/zipped"));
  origin.answer("/listed", "listed");
  origin.answer("/zipped", gzipSync("zipped"), { maxAge: 60, headers: { "Content-Encoding": "gzip" } });
  origin.handle("/hello", ({ headers }, response) =>
    origin.respond(response, `in ${headers["accept-language"]}`, { maxAge: 60, headers: { Vary: "Accept-Language" } }),
  );
  await sites.editBackup();
  await sites.holds(3);
  const stored = ["/a", "/b", "/c", "/d?x=1"];
  for (const path of stored) origin.answer(path, path, { maxAge: 60 });
  for (const path of stored) await home.ownerOf(path).get(path);
  for (const language of ["de", "fr"]) await home.get("/hello", { "accept-language": language });
  await sites.holds(9);
  expect(stored.map(origin.count)).toEqual([1, 1, 1, 1]);
  await until(() => home.replicas.every((replica) => replica.status().remotes[0].backup?.documents === 9));
  expect(await sites.vault.metric("spindrift_backup_complete")).toBe(1);

  await sites.outage();
  for (const path of stored) expect((await tokyo.get(path)).body).toBe(path);
  expect([(await tokyo.get("/listed")).body, (await tokyo.get("/zipped")).body]).toEqual(["listed", "zipped"]);
  for (const language of ["de", "fr"]) {
    expect((await tokyo.get("/hello", { "accept-language": language })).body).toBe(`in ${language}`);
  }
  const other = await tokyo.get("/hello", { "accept-language": "ja" });
  expect(other.body).toMatch(/in (de|fr)/);
  expect(other.headers["cache-status"]).toContain("withheld");
});

test("private responses never reach it, and a page that turns private leaves it", async () => {
  const policy = { bypassCookies: ["session"], rules: [{ match: { paths: ["/cgi"] }, strategy: "PureProxy" }] };
  await using sites = await startVault({ home: { policy } });
  const { origin, home, tokyo } = sites;
  origin.answer("/sitemap.xml", sitemapOf("/private", "/no-store", "/cookie", "/login", "/cgi", "/open", "/turns"));
  origin.answer("/private", "classified", { headers: { "Cache-Control": "private, max-age=60" } });
  origin.answer("/no-store", "classified", { headers: { "Cache-Control": "no-store" } });
  origin.answer("/cookie", "classified", { maxAge: 60, headers: { "Set-Cookie": "a=classified" } });
  origin.answer("/cgi", "classified", { maxAge: 60 });
  origin.answer("/turns", "classified later", { maxAge: 60 });
  origin.handle("/login", ({ headers }, response) =>
    origin.respond(response, "classified", {
      status: headers.authorization ? 200 : 401,
      maxAge: 60,
    }),
  );
  origin.handle("/open", ({ headers }, response) =>
    origin.respond(response, headers.cookie ? "classified" : "open", { maxAge: 60, headers: { Vary: "Cookie" } }),
  );
  await home.get("/login", { authorization: "Bearer classified" });
  await home.get("/open", { cookie: "user=classified" });
  await sites.editBackup();
  await sites.holds(3);
  origin.answer("/turns", "classified", { headers: { "Cache-Control": "private" } });
  await home.purge("/turns");
  await until(() => !shelved(sites.vault).includes("classified later"));
  expect(shelved(sites.vault)).not.toContain("classified");

  await sites.outage();
  expect((await tokyo.get("/open")).body).toBe("open");
  expect((await tokyo.get("/open", { cookie: "session=1" })).status).toBe(502);
  expect((await tokyo.get("/open", { authorization: "Bearer 1" })).status).toBe(502);
});

test("a purge is fetched at once, an expired page at the next full sync, and one that is gone is dropped", async () => {
  await using sites = await startVault({ backup: { sitemaps: ["http://site.test/pages.txt"] } });
  const { origin, home, clock } = sites;
  const paths = ["/purged", "/expires", "/gone", "/lasts"];
  for (const path of paths) origin.answer(path, "old", { maxAge: path === "/lasts" ? 3600 : 60 });
  origin.answer("/pages.txt", paths.map((path) => `http://site.test${path}\n`).join(""));
  await sites.editBackup();
  await sites.holds(5);
  origin.answer("/purged", "after the purge", { maxAge: 3600 });
  await home.purge("/purged");
  await until(() => shelved(sites.vault).includes("after the purge"));

  origin.answer("/expires", "after its time", { maxAge: 60 });
  origin.answer("/gone", "", { status: 410 });
  clock.advance(400);
  await until(() => shelved(sites.vault).includes("after its time"));
  await sites.holds(4);
  expect(origin.count("/lasts")).toBe(1);
});

test("a copy that is purged while the origin is down is never served, and is fetched when it can be", async () => {
  await using sites = await startVault();
  const { origin, home, tokyo } = sites;
  origin.answer("/page", "old", { maxAge: 60 });
  await home.get("/page");
  await sites.holds(1);
  origin.handle("/page", (request) => request.socket.destroy());
  expect((await home.purge("/page")).status).toBe(200);
  expect((await tokyo.get("/page")).status).toBe(502);
  await until(() => sites.report().state === "Incomplete");
  await sites.restartVault();
  expect((await tokyo.get("/page")).status).toBe(502);
  origin.answer("/page", "new", { maxAge: 60 });
  await sites.holds(1);
  expect(shelved(sites.vault)).toContain("new");
});

test("it evicts nothing, says at both sites that the site does not fit, and goes on when given room", async () => {
  await using sites = await startVault({ backup: { size: "64Ki" } });
  const { origin, home } = sites;
  origin.answer("/first", "1".repeat(30_000), { maxAge: 60 });
  origin.answer("/second", "2".repeat(40_000), { maxAge: 60 });
  await home.get("/first");
  await sites.holds(1);
  await home.get("/second");
  await until(() => home.status().remotes[0].backup?.state === "Full");
  expect(sites.report()).toMatchObject({ state: "Full", documents: 1, missing: 1, limitBytes: 65_536 });
  expect(sites.report().message).toContain("raise spec.replicaOf.backup.size");
  expect(shelved(sites.vault)).toContain("111");
  expect(await sites.vault.metric("spindrift_backup_complete")).toBe(0);
  await sites.editBackup({ size: "1Mi" });
  await sites.holds(2);
});

test("what a crash or the disk has damaged is not served whole, and is fetched again", async () => {
  using www = scratchFolder({ cut: "cut short", flipped: "flipped", unlabelled: "unlabelled", sound: "sound" });
  await using sites = await startVault({ home: { site: { origins: [{ directory: www.path }] } } });
  await sites.holds(4);
  const recover = await sites.outage();
  await sites.restartVault((dataDir) => {
    const holding = (pattern, text) =>
      filesIn(dataDir, pattern).find((file) => readFileSync(file, "utf8").includes(text));
    writeFileSync(`${holding("*.body", "sound")}.draft`, "left by a crash");
    truncateSync(holding("*.body", "cut short"), 3);
    writeFileSync(holding("*.body", "flipped"), "FLIPPED");
    truncateSync(holding("*.label", "/unlabelled"), 50);
  });
  const statusOf = (path) =>
    sites.tokyo.get(path).then(
      ({ status }) => status,
      () => 502,
    );
  expect(await Promise.all(["/cut", "/flipped", "/unlabelled", "/sound"].map(statusOf))).toEqual([502, 502, 502, 200]);
  expect(shelved(sites.vault)).not.toContain("left by a crash");
  await recover();
  await sites.holds(4);
  expect(shelved(sites.vault)).not.toContain("FLIPPED");
});

test("the home is asked no faster than the rate", async () => {
  await using sites = await startVault({ backup: { rate: 20, sitemaps: ["http://site.test/map.xml"] } });
  const paths = Array.from({ length: 11 }, (_, index) => `/${index}`);
  for (const path of paths) sites.origin.answer(path, path);
  const startMs = performance.now();
  sites.origin.answer("/map.xml", sitemapOf(...paths));
  await sites.editBackup();
  await sites.holds(12);
  expect(performance.now() - startMs).toBeGreaterThan(500);
});

test("a sitemap that was named and cannot be read is reported", async () => {
  await using sites = await startVault({ backup: { sitemaps: ["http://site.test/map.xml"] } });
  await until(() => sites.report().state === "Incomplete");
  expect(sites.report().message).toBe("the sitemap http://site.test/map.xml: it answered 404");
});

test("a Backup that its home lists as a Replica is told so, and starts when that is put right", async () => {
  await using sites = await startSites({ remotes: { vault: { ...asBackup(), listing: {} } } });
  const report = () => sites.remote.status().replicaOf.backup;
  await until(() => report().state === "Incomplete");
  expect(report().message).toContain("set its role to Backup there too");
  await sites.home.edit({ site: { remotes: [{ ...sites.listed[0], role: "Backup" }] } });
  await until(() => report().state === "Complete");
});
