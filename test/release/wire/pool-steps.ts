import assert from "node:assert/strict";
import { rmSync } from "node:fs";
import { join } from "node:path";
import { cacheSite, spindrift } from "../../harness/up.ts";
import { AS_ADA, DATABASE_TOKEN, LARGE } from "../data/sites.ts";
import { eventually, HOST } from "../rig.ts";
import { type MixedSites, spellings } from "./mixed-sites.ts";

export type Steps = Record<string, (sites: MixedSites) => Promise<void>>;

const borrows = (replica, result: string) => replica.metric(`spindrift_pool_borrows_total{result="${result}"}`);

export async function settle({ pool, tokyo, vault }: MixedSites) {
  await Promise.all([...pool.map((replica) => replica.settled(2)), tokyo.settled(), vault.settled()]);
}

/** Restarts a replica without its journal, as a new pod starts. */
export async function restartEmpty(up, name: string, index: number) {
  rmSync(join(up.folder.path, `data/default/${name}-cache/${index}/purges`), { recursive: true });
  await up.restart(up.replica(index, name));
}

/** For each replica of the home: a page that it owns, and the other replica. */
export async function byOwner({ pool }: MixedSites, name: string) {
  const owners = await Promise.all(spellings(name).map(async (path) => (await pool[0].explain(path)).owner));
  return pool.map((owner, index) => {
    const path = spellings(name)[owners.indexOf(`home-cache-${index}`)];
    assert(path, `replica ${index} owns no page in /${name}/`);
    return { path, owner, other: pool[1 - index] };
  });
}

export const POOL_STEPS: Steps = {
  async "the replicas of a pool meet, and agree on each key and its owner"(sites) {
    sites.assertRuns("home-cache-1", sites.second);
    await settle(sites);
    const headers = ["X-Device: phone", "Cookie: theme=dark", `Authorization: Bearer ${DATABASE_TOKEN}`];
    const paths = [...spellings("plain"), ...spellings("keyed").map((path) => `${path}?b=2&a=1`), "/db/product?id=1"];
    for (const path of paths) {
      const query = new URLSearchParams([["url", `http://${HOST}${path}`], ...headers.map((line) => ["header", line])]);
      const [one, other] = await Promise.all(sites.pool.map((replica) => replica.json(`/explain?${query}`)));
      assert(one.key, JSON.stringify(one));
      assert.deepEqual([other.key, other.owner], [one.key, one.owner]);
    }
  },

  async "each replica fills pages for the other, and gives it its hits"(sites) {
    for (const { path, owner, other } of await byOwner(sites, "plain")) {
      assert.equal((await other.get(path)).body, `${path} v1`);
      assert.match((await other.get(path)).cacheStatus, /; hit;.* detail=peer/);
      assert.match((await owner.get(path)).cacheStatus, /; hit/);
      assert.equal(sites.origin.requestsFor(path).length, 1);
      assert.equal(sites.origin.requestsFor(path)[0].headers["x-request-rule"], "home");
      assert.equal(await borrows(other, "failed"), 0);
    }
  },

  async "ranges, variants, logins, private pages and failures pass between the replicas"(sites) {
    for (const { path, owner, other } of await byOwner(sites, "sliced")) {
      assert.equal((await owner.get(path)).body, LARGE);
      const asked = sites.origin.requestsFor(path).length;
      assert.equal((await other.get(path, { range: "bytes=5000-5009" })).body, "0123456789");
      assert.equal(sites.origin.requestsFor(path).length, asked);
    }
    for (const { path, other } of await byOwner(sites, "varied")) {
      for (const language of ["de", "fr"]) {
        assert.equal((await other.get(path, { "accept-language": language })).headers["content-language"], language);
      }
    }
    for (const { path, other } of await byOwner(sites, "private")) {
      assert.match((await other.get(path)).cacheStatus, /detail=private/);
    }
    for (const { path, other } of await byOwner(sites, "hanging-up")) {
      const { status, headers, body } = await other.get(path);
      assert.deepEqual([status, headers["proxy-status"]], [502, "spindrift; error=connection_terminated"]);
      assert.match(body, /closed the connection/);
    }
    for (const replica of sites.pool) {
      for (const path of spellings("members")) assert.equal((await replica.get(path, AS_ADA)).body, `${path} v1`);
      assert.equal(await borrows(replica, "failed"), 0);
    }
  },

  async "a replica names the parent that the owner used, and tells a sibling what the owner holds"(sites) {
    for (const { path, owner, other } of await byOwner(sites, "by-parent")) {
      assert.equal((await other.get(path, { "cache-control": "only-if-cached" })).status, 504);
      await other.get(path);
      assert.equal((await other.get(path, { "cache-control": "only-if-cached" })).body, `${path} v1`);
      assert(await owner.metric('spindrift_neighbour_requests_total{neighbour="parent",result="answered"}'));
    }
    for (const { path, other } of await byOwner(sites, "varied")) {
      assert.equal((await other.get(path, { "cache-control": "only-if-cached", "accept-language": "ja" })).status, 504);
    }
  },

  async "the command of one build finds, reads and purges what the other's runner runs"({ second, atHome, pool }) {
    const options = { command: second.command, cwd: atHome.folder.path };
    const run = (...args: string[]) => spindrift([...args, "--data-dir", "data"], options);
    assert.match((await run("status")).stdout, /home-cache-0 +ready .* 3\/3 .*\nhome-cache-1 +ready /);
    assert.match((await run("explain", `http://${HOST}/plain/0`)).stdout, /^Key: +http:\/\/site.test\/plain\/0$/m);
    const purges = async () => (await pool[1].status()).pool.purges.kept;
    const before = await purges();
    await eventually(async () => assert.equal((await run("purge", "--prefix", "/private/")).code, 0));
    assert((await purges()) > before);
  },

  async "a pool of forward proxies fills each page once"(sites) {
    const access = [{ action: "Allow", match: { from: ["127.0.0.1"], to: ["127.0.0.1"] } }];
    const forward = { httpPorts: [Number(new URL(sites.origin.url).port)] };
    await sites.editHome({}, { resources: [cacheSite("egress", { mode: "Forward", replicas: 2, access, forward })] });
    sites.assertRuns("egress-cache-1", sites.second);
    const proxies = [0, 1].map((index) => sites.atHome.client("egress", index));
    for (const proxy of proxies) await proxy.settled(2);
    // The origin's port is part of the key, so which replica owns a page is a matter of chance.
    for (let page = 0; !(await borrows(proxies[0], "fill")) || !(await borrows(proxies[1], "hit")); page++) {
      assert(page < 100, "the proxies take nothing from each other");
      const path = `/proxied/${page}`;
      for (const proxy of proxies) assert.equal((await proxy.get(sites.origin.url + path)).body, `${path} v1`);
      assert.equal(sites.origin.requestsFor(path).length, 1);
    }
    await sites.editHome({});
  },
};

export const HANDOVER_STEPS: Steps = {
  async "each replica hands its entries to the other as it stops, and gets them back"(sites) {
    const { pool, origin, atHome } = sites;
    // Under Invalidate, a replica that starts has every copy revalidated.
    await sites.editHome({ policyRef: undefined });
    const paths = [...spellings("kept"), ...spellings("tagged"), ...spellings("sliced")];
    for (const path of paths) await pool[0].get(path);
    // The Backup's requests have a User-Agent.
    const fills = () => paths.flatMap(origin.requestsFor).filter(({ headers }) => !headers["user-agent"]).length;
    const before = fills();
    for (const [index, replica] of pool.entries()) {
      const heir = pool[1 - index];
      await restartEmpty(atHome, "home", index);
      await settle(sites);
      assert(await heir.metric('spindrift_pool_handover_entries_total{direction="received"}'));
      for (const path of paths) assert.equal((await replica.get(path)).status, 200);
      assert(await borrows(replica, "recalled"));
    }
    // A replica that is starved of CPU is passed over now and then. With no handover, every page would be filled again.
    assert(fills() - before <= paths.length / 4, `${fills() - before} of ${paths.length} pages were filled again`);

    for (const path of spellings("tagged")) origin.change(path);
    await pool[0].purge({ tags: ["news"] });
    for (const path of spellings("tagged")) assert.doesNotMatch((await pool[1].get(path)).body, /v1$/);
  },
};
