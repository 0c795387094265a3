import { describe, expect, test } from "vitest";
import { HOME } from "../../sidecar/purge/sync/sites.ts";
import { play } from "./simulation/history.ts";
import type { Settings } from "./simulation/world.ts";

/** For a longer search: `PURGE_HISTORIES=100000 npx vitest run test/purge/simulation`. */
const HISTORIES = Number(process.env.PURGE_HISTORIES ?? 2000);

/** By name, with whether each takes purges. */
const LINKED: Settings["remotes"][] = [{ a: true }, { a: false }, { a: true, b: false }, { a: true, b: true }];
const SHAPES = { "a pool": [undefined], "linked sites": LINKED };

function search(layouts: Settings["remotes"][], histories: number, injectBug?: Settings["injectBug"]) {
  const seen = { done: 0, pending: 0, hits: 0 };
  for (let seed = 1; seed <= histories; seed++) {
    const history = play(seed, { injectBug, remotes: layouts[seed % layouts.length] });
    for (const kind of Object.keys(seen)) seen[kind] += history[kind];
  }
  return seen;
}

test.for(Object.keys(SHAPES))(
  `no old body comes back in ${HISTORIES} histories of %s`,
  { timeout: 300 * HISTORIES },
  (shape) => {
    for (const total of Object.values(search(SHAPES[shape], HISTORIES))) expect(total).toBeGreaterThan(HISTORIES);
  },
);

test("a seed always gives the same history", () => {
  expect(play(7).story).toEqual(play(7).story);
  expect(play(7).story).not.toEqual(play(8).story);
});

describe("the simulation catches", () => {
  const BUGS: Record<string, Settings["injectBug"]> = {
    "an answer that does not wait for the others"({ sync }) {
      const submit = sync.submit.bind(sync);
      sync.submit = (orders, done) => submit(orders, () => {}) ?? done({ unreached: [], isBounded: true });
    },
    "a lease that never ends"({ sync }) {
      sync.lease.holds = () => true;
    },
    "a lease that any one replica can renew"({ sync: { peers } }) {
      const syncedMs = peers.syncedMs.bind(peers);
      peers.syncedMs = (among) => Math.max(syncedMs(among), ...peers.all.values().map((peer) => peer.syncedMs));
    },
    "a lost replica that is forgotten without a revalidation"({ sync }) {
      sync.peers.removeAllListeners("lost");
    },
    "a restart that forgets whom it must sync with"({ sync }) {
      sync.resume = () => {};
    },
    "a journal that is not written"({ log }) {
      log.removeAllListeners("added");
    },
    "a copy that is stamped when it arrives"({ log }) {
      const statusOf = log.statusOf.bind(log);
      log.statusOf = (copy) => statusOf(copy.checked === 0 ? Object.assign(copy, { stamp: log.stamp() }) : copy);
    },
  };

  test.for(Object.keys(BUGS))("%s", { timeout: 300_000 }, (name) => {
    expect(() => search(SHAPES["a pool"], 2000, BUGS[name])).toThrow(/serves the old body/);
  });

  const BUGS_BETWEEN_SITES: Record<string, Settings["injectBug"]> = {
    "a 200 that leaves out a site with no link"({ sync }) {
      const setSites = sync.setSites.bind(sync);
      sync.setSites = (sites, atHome) => setSites({ ...sites, others: [] }, atHome);
      sync.setSites(sync.peers.sites);
    },
    "a home that does not wait for a remote that takes purges"({ sync: { peers } }) {
      const syncedMs = peers.syncedMs.bind(peers);
      peers.syncedMs = (among = () => true) => syncedMs((peer) => among(peer) && (peer.site ?? HOME) === HOME);
    },
    "a remote that does not count its home's lag"({ sync }) {
      const handleResponse = sync.handleResponse.bind(sync);
      sync.handleResponse = (response) => handleResponse({ ...response, lagMs: 0 });
    },
    "a remote that goes on promising when the home has given it up"({ sync, pod }) {
      const submit = sync.submit.bind(sync);
      if (pod.site === HOME) return;
      sync.submit = (orders, done) => submit(orders, (outcome) => done({ ...outcome, isBounded: true }));
    },
  };

  test.for(Object.keys(BUGS_BETWEEN_SITES))("%s", { timeout: 300_000 }, (name) => {
    expect(() => search(LINKED, 2000, BUGS_BETWEEN_SITES[name])).toThrow(/serves the old body/);
  });
});
