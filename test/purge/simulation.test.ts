import { describe, expect, test } from "vitest";
import { HOME } from "../../sidecar/purge/sync/sites.ts";
import { play } from "./simulation/history.ts";
import type { Settings } from "./simulation/world.ts";

/** For a longer search: `PURGE_HISTORIES=100000 npx vitest run test/purge/simulation`. */
const HISTORIES = Number(process.env.PURGE_HISTORIES ?? 2000);

/** By name, with whether each takes purges. */
const LINKED: Settings["remotes"][] = [{ a: true }, { a: false }, { a: true, b: false }, { a: true, b: true }];
const SHAPES = { "a pool": [undefined], "linked sites": LINKED };

function search(layouts: Settings["remotes"][], histories: number, plant?: Settings["plant"]) {
  const seen = { done: 0, pending: 0, hits: 0 };
  for (let seed = 1; seed <= histories; seed++) {
    const history = play(seed, { plant, remotes: layouts[seed % layouts.length] });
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
  const BUGS: Record<string, Settings["plant"]> = {
    "an answer that does not wait for the others"({ exchange }) {
      const submit = exchange.submit.bind(exchange);
      exchange.submit = (orders, done) => submit(orders, () => {}) ?? done({ unreached: [], isBounded: true });
    },
    "a lease that never ends"({ exchange }) {
      exchange.lease.holds = () => true;
    },
    "a lease that any one replica can renew"({ exchange: { peers: contacts } }) {
      const heardMs = contacts.heardMs.bind(contacts);
      contacts.heardMs = (among) =>
        Math.max(heardMs(among), ...contacts.everyone.values().map((contact) => contact.heardMs));
    },
    "a lost replica that is forgotten without a doubt"({ exchange }) {
      exchange.peers.onLost = () => {};
    },
    "a restart that forgets whom it must hear from"({ exchange }) {
      exchange.resume = () => {};
    },
    "a journal that is not written"({ log }) {
      log.onAdd = () => {};
    },
    "a copy that is stamped when it arrives"({ log }) {
      const judge = log.statusOf.bind(log);
      log.statusOf = (copy) => judge(copy.checked === 0 ? Object.assign(copy, { stamp: log.stamp() }) : copy);
    },
  };

  test.for(Object.keys(BUGS))("%s", { timeout: 300_000 }, (name) => {
    expect(() => search(SHAPES["a pool"], 2000, BUGS[name])).toThrow(/serves the old body/);
  });

  const BUGS_BETWEEN_SITES: Record<string, Settings["plant"]> = {
    "a 200 that leaves out a site with no link"({ exchange }) {
      const setSites = exchange.setSites.bind(exchange);
      exchange.setSites = (sites, atHome) => setSites({ ...sites, others: [] }, atHome);
      exchange.setSites(exchange.peers.sites);
    },
    "a home that does not wait for a remote that takes purges"({ exchange: { peers: contacts } }) {
      const heardMs = contacts.heardMs.bind(contacts);
      contacts.heardMs = (among = () => true) =>
        heardMs((contact) => among(contact) && (contact.site ?? HOME) === HOME);
    },
    "a remote that does not count its home's lag"({ exchange }) {
      const hear = exchange.hear.bind(exchange);
      exchange.hear = (answer) => hear({ ...answer, lagMs: 0 });
    },
    "a remote that goes on promising when the home has given it up"({ exchange, pod }) {
      const submit = exchange.submit.bind(exchange);
      if (pod.site === HOME) return;
      exchange.submit = (orders, done) => submit(orders, (receipt) => done({ ...receipt, isBounded: true }));
    },
  };

  test.for(Object.keys(BUGS_BETWEEN_SITES))("%s", { timeout: 300_000 }, (name) => {
    expect(() => search(LINKED, 2000, BUGS_BETWEEN_SITES[name])).toThrow(/serves the old body/);
  });
});
