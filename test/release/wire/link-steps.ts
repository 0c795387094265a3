import assert from "node:assert/strict";
import { globSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { cacheSite } from "../../harness/up.ts";
import { readLabel } from "../data/formats.ts";
import { AS_ADA, LARGE, remoteSite } from "../data/sites.ts";
import { eventually, HOST, provokeAdaptation, reaches } from "../rig.ts";
import { spellings } from "./mixed-sites.ts";
import { byOwner, restartEmpty, settle, type Steps } from "./pool-steps.ts";

export const LINK_STEPS: Steps = {
  async "a remote serves by its home's rules, and follows an edit of them"({ tokyo, editHome }) {
    assert.equal((await tokyo.get("/denied")).status, 403);
    assert.equal((await tokyo.get("/members")).status, 401);
    assert.equal((await tokyo.get("/members", AS_ADA)).body, "/members v1");
    assert.equal((await tokyo.get("/db/product?id=1")).status, 401);
    assert.equal((await tokyo.get("/members", { ...AS_ADA, host: "tokyo.test" })).body, "/members v1");
    await editHome({ responseHeaders: [{ set: { "X-Response-Rule": "edited" } }] });
    await reaches(() => tokyo.get("/denied"), { headers: { "x-response-rule": "edited" } });
  },

  async "a remote fills from its home's cache, and passes on uploads, hints and failures"({
    tokyo,
    vault,
    pool,
    origin,
  }) {
    for (const path of spellings("shared")) {
      await pool[0].get(path);
      assert.equal((await tokyo.get(path)).body, `${path} v1`);
      assert.match((await tokyo.get(path)).cacheStatus, /; hit/);
      assert.equal(origin.requestsFor(path).length, 1);
    }
    assert.equal((await tokyo.get("/sliced", { range: "bytes=5000-5009" })).body, "0123456789");
    assert.equal((await tokyo.get("/sliced")).body, LARGE);
    const echoed = await tokyo.get("/echo", {}, { method: "POST", body: "an upload" });
    assert.partialDeepStrictEqual(echoed, { body: "an upload", interim: [{ status: 103 }] });
    await tokyo.get("/socket", { connection: "upgrade", upgrade: "websocket" });
    assert.equal(origin.requestsFor("/socket")[0].headers.upgrade, "websocket");
    assert.equal((await tokyo.get("/hanging-up/0")).headers["proxy-status"], "spindrift; error=connection_terminated");
    assert.match((await vault.get("/keyed/0", { cookie: "theme=dark" })).cacheStatus, /detail=withheld/);
  },

  async "every kind of purge, sent to any replica, holds on all"({ pool, tokyo, origin }) {
    const everyone = [...pool, tokyo];
    for (const [index, sender] of everyone.entries()) {
      const [url, below, tagged] = [`/url/${index}`, `/prefix/${index}/a`, `/tagged/${index}`];
      const orders = [
        [url, { urls: [`http://${HOST}${url}`] }],
        [below, { prefixes: [`/prefix/${index}/`], soft: true }],
        [tagged, { tags: ["news"] }],
      ];
      for (const [path, order] of orders) {
        // A replica keeps a copy of its own once it has asked the owner three times.
        for (const replica of [...pool, ...pool, ...pool, tokyo]) await replica.get(path);
        origin.change(path);
        assert.equal((await tokyo.get(path)).body, `${path} v1`);
        await sender.purge(order);
        for (const replica of everyone) {
          const { body, cacheStatus } = await replica.get(path);
          assert.equal(body, `${path} v2`);
          // A purge that a replica does not understand has it revalidate everything, which gives the new body too.
          assert.doesNotMatch(cacheStatus, /unproven/);
        }
      }
    }
  },

  async "a remote that was cut off fetches the purge that it missed, and keeps its other copies"(sites) {
    const { pool, tokyo, origin, relay } = sites;
    for (const path of ["/missed", "/spared"]) await tokyo.get(path);
    relay.hold();
    origin.change("/missed");
    assert.equal((await pool[1].get("/missed", {}, { method: "PURGE" })).status, 202);
    await eventually(async () => assert((await pool[1].status()).remotes[0].purgesBehind > 0));
    sites.relink(0);
    await reaches(pool[1].status, { remotes: [{ name: "tokyo", state: "Up", purgesBehind: 0 }] });
    await settle(sites);
    assert.equal((await tokyo.get("/missed")).body, "/missed v2");
    assert.match((await tokyo.get("/spared")).cacheStatus, /; hit/);
  },

  async "under Invalidate, the home checks and purges the copies that only a remote holds"(sites) {
    const paths = (await byOwner(sites, "bulky")).map(({ path }) => path);
    for (const path of paths)
      await eventually(async () => assert.match((await sites.tokyo.get(path)).cacheStatus, /; hit/));
    sites.changeBulkyPages();
    for (const replica of sites.pool) {
      await eventually(async () => assert(await replica.metric('spindrift_heartbeat_checks_total{finding="changed"}')));
    }
    for (const path of paths) await eventually(async () => assert.match((await sites.tokyo.get(path)).body, /^v2/));
  },

  async "under Adaptive, the home chooses from a remote's requests, and the remote follows"(sites) {
    const { tokyo, origin, assertSent } = sites;
    const pages = await byOwner(sites, "adaptive");
    for (const { path } of pages) await provokeAdaptation(tokyo, path);
    for (const { path } of pages) {
      await eventually(async () => assert.notEqual((await tokyo.explain(path)).strategy, "PureProxy"));
    }
    await eventually(async () => {
      for (const { path, other } of pages) {
        origin.change(path);
        await other.purge({ urls: [path] });
        await tokyo.get(path);
      }
      for (const { path } of pages) assert((await tokyo.explain(path)).adaptation.updates > 0);
      assertSent("link /calls/adaptive-report.1 request .body[].updates[].purged");
      assertSent("peer /v1/call adaptive-report.1 request .body.items[].updates[].purged");
      assertSent("peer /v1/call adaptive-report.1 request .body.items[].choice");
    });
    // Pages that are each asked for too seldom get one strategy between them.
    let page = 0;
    await eventually(async () => {
      page++;
      for (let count = 0; count < 8; count++) await tokyo.get(`/adaptive/seldom/${page}`);
      assertSent("link /calls/adaptive-report.1 reply .body[].common");
      assertSent("peer /v1/call adaptive-report.1 reply [].common");
    });
  },

  async "both replicas of the home see the Replica, the Backup, the Mirror and a remote that is away"(sites) {
    await sites.editHome({}, { remotes: [{ name: "away", secretRef: { name: "links", key: "tokyo" } }] });
    const remotes = [
      { name: "tokyo", state: "Up", replicas: 1, purgesBehind: 0 },
      { name: "vault", state: "Up", replicas: 1, backup: { limitBytes: 10 * 2 ** 30 } },
      { name: "mirror", state: "Up" },
      { name: "away", state: "Down" },
    ];
    for (const replica of sites.pool) await reaches(replica.status, { remotes });
    await eventually(() => sites.assertSent("link /topics/purge.1 .answer.unmet[]"));
    await sites.editHome({});
  },

  async "a remote that starts with an empty volume fetches the whole purge log"(sites) {
    const kept = async (replica) => (await replica.status()).pool.purges.kept;
    await restartEmpty(sites.atRemotes, "tokyo", 0);
    await settle(sites);
    await eventually(async () => assert.equal(await kept(sites.tokyo), await kept(sites.pool[0])));
  },

  async "a remote's access records are written once, also when its link moves to another replica"(sites) {
    const { tokyo, relay, atHome } = sites;
    const wasPassedOn = () => sites.facts().includes("peer /v1/call log.1 reply");
    const paths = [];
    for (let index = 1; index === 0 || !wasPassedOn(); index = 1 - index) {
      assert(paths.length < 20, "no batch went from one replica of the home to the other");
      await tokyo.get("/denied");
      await reaches(tokyo.status, { replicaOf: { accessLog: { waiting: 0 } } });
      relay.hold();
      paths.push(`/denied/${paths.length}`);
      await tokyo.get(paths.at(-1));
      // Nothing shows when a batch has been sent. If it has not been by now, the next round tries again.
      await sleep(400);
      sites.relink(index);
      await reaches(tokyo.status, { replicaOf: { accessLog: { waiting: 0, dropped: { unconfirmed: 0 } } } });
    }
    const merged = () => atHome.records().filter(({ site, target }) => site === "tokyo" && paths.includes(target));
    await eventually(() =>
      assert.deepEqual(
        merged().map(({ target }) => target),
        paths,
      ),
    );
    await settle(sites);
  },
};

export const BACKUP_STEPS: Steps = {
  async "a Backup reports the home's reason for refusing a call"({ vault, editHome, assertSent }) {
    const copy = async () => (await vault.status()).replicaOf.backup;
    await reaches(copy, { state: "Complete" });
    await editHome({ remotes: ["tokyo", "vault"].map((name) => ({ name, secretRef: { name: "links", key: name } })) });
    await eventually(() => assertSent("link /calls/backup-overview.1 reply .fault"));
    // The change of role ends the link. If that cuts a call short, the Backup reports that failure instead.
    await eventually(async () => assert.match(String((await copy()).message), /role to Backup|link/));
    await editHome({});
    await reaches(copy, { state: "Complete" });
    await vault.settled();
  },

  async "a Backup copies the files, and what each replica of the home has stored while it was away"(sites) {
    const { pool, vault, relay } = sites;
    // With so long a query, the list of a replica's store takes more than one message.
    const long = Array.from({ length: 24 }, (_, index) => `/long/${index}?${"q".repeat(15_000)}`);
    const paths = [...long, ...spellings("stored")];
    relay.hold();
    for (const path of paths) await pool[0].get(path);
    sites.relink(0);
    const folder = join(sites.atRemotes.folder.path, "data/default/vault-cache/0/backup.1");
    await eventually(() => {
      const labels = globSync(`${folder}/*/*.label`).map(readLabel);
      assert(labels.some(({ url, isFile, body }) => url.endsWith("/files/a.txt") && isFile && body));
      const copied = labels.map(({ url }) => url);
      assert.equal(paths.filter((path) => !copied.includes(`http://${HOST}${path}`)).length, 0);
    });
    await vault.settled();
  },

  async "with its home gone, a new remote takes the rules and the pages from the Backup"(sites) {
    const { atHome, atRemotes, vault, relay } = sites;
    await atHome.stop();
    const backups = [`http://${vault.locate().listeners.http}`];
    await sites.addRemote(cacheSite("newcomer", remoteSite("tokyo", relay.address, { backups }).spec));
    sites.assertRuns("newcomer-cache-0", sites.first);
    const newcomer = atRemotes.client("newcomer");
    await reaches(() => newcomer.get("/denied"), { status: 403 });
    for (const path of spellings("stored")) assert.equal((await newcomer.get(path)).body, `${path} v1`);
    assert.equal((await newcomer.get("/files/a.txt")).body, "a file");
    assert.equal((await newcomer.get("/never-asked-for")).status, 502);
  },
};
