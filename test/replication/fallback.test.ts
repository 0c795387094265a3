import { expect, test } from "vitest";
import { startSites } from "../harness/sites.ts";
import { asBackup, hosts, startVault } from "./vault.ts";
import { until } from "../harness/until.ts";

async function withPage(options = {}) {
  const sites = await startVault(options);
  sites.origin.answer("/page", "old", { maxAge: 3600, headers: { ETag: '"old"' } });
  await sites.home.get("/page");
  await sites.holds(1);
  return sites;
}

test("a new, empty remote takes the home's rules and pages from a backup that has just restarted", async () => {
  const access = [{ action: "Deny", match: { headers: { "x-intruder": ["*"] } } }];
  await using sites = await withPage({ home: { site: { access } } });
  const { tokyo } = sites;
  await sites.outage();
  await sites.restartVault();
  await tokyo.replicas[0].stop();
  await tokyo.add();
  sites.clock.advance(7200);
  expect(await tokyo.get("/page")).toMatchObject({ status: 200, body: "old", headers: { age: "7200" } });
  expect((await tokyo.get("/page", { "x-intruder": "yes" })).status).toBe(403);
  expect(await tokyo.metric("spindrift_backup_up")).toBe(1);
});

test("a copy from a backup is brought up to date when the home returns, however long it had to live", async () => {
  await using sites = await withPage();
  const { origin, tokyo } = sites;
  const recover = await sites.outage();
  expect((await tokyo.get("/page")).body).toBe("old");
  origin.answer("/page", "new", { maxAge: 3600, headers: { ETag: '"new"' } });
  await recover();
  await tokyo.settled();
  expect((await tokyo.get("/page")).body).toBe("new");
  await until(async () => (await tokyo.get("/page")).headers["cache-status"].startsWith("spindrift; hit"));
});

test("a backup also serves in place of the origin of a home that is up", async () => {
  await using sites = await withPage();
  await sites.origin.close();
  sites.clock.advance(7200);
  expect((await sites.home.get("/page")).status).toBe(502);
  expect((await sites.tokyo.get("/page")).body).toBe("old");
  expect((await sites.tokyo.get("/other")).headers["cache-status"]).toContain("origin-");
});

test("a remote refuses a backup's copy that it knows to be purged", async () => {
  await using sites = await withPage({ home: { site: { purge: { from: ["127.0.0.1"], maxDelay: "1s" } } } });
  sites.vault.relay.hold();
  expect((await sites.home.purge("/page")).status).toBe(202);
  await sites.origin.close();
  expect(sites.report().documents).toBe(1);
  expect((await sites.tokyo.get("/page")).status).toBe(502);
});

test("a backup that is down is passed over, and a wrong secret gets nothing from them", async () => {
  const backups = ["first", "second"];
  const remotes = { first: asBackup(), second: asBackup(), tokyo: { backups }, thief: { backups, secret: "wrong" } };
  await using sites = await startSites({ home: { site: { hosts } }, remotes });
  const { first, second, tokyo, thief } = sites.remotes;
  sites.origin.answer("/page", "page", { maxAge: 60 });
  await sites.home.get("/page");
  await until(() => second.status().replicaOf.backup.documents === 1);
  await first.replicas[0].kill();
  await sites.home.replicas[0].kill();
  expect((await tokyo.get("/page")).body).toBe("page");
  await until(() => tokyo.status().replicaOf.backups[0].state === "Down");
  expect(thief.status().replicaOf.backups[1]).toMatchObject({ state: "Down", reason: "WrongSecret" });
  expect((await thief.get("/page")).status).toBe(503);
});

test("a remote also serves the host of its url at the home, which is where a Redirector sends clients", async () => {
  const tokyo = { site: { hosts }, listing: { url: "https://tokyo.example.org" } };
  await using sites = await startSites({ home: { site: { hosts } }, remotes: { tokyo } });
  sites.origin.answer("/page", "page", { maxAge: 60 });
  expect((await sites.remote.get("/page", { host: "tokyo.example.org" })).body).toBe("page");
  expect(sites.origin.requests[0].headers.host).toBe("site.test");
  expect((await sites.remote.get("/page", { host: "osaka.example.org" })).status).toBe(421);
});
