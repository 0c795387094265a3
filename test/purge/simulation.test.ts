import { describe, expect, test } from "vitest";
import { play } from "./simulation/history.ts";
import type { Run } from "./simulation/pod.ts";

/** For a longer search: `PURGE_HISTORIES=100000 npx vitest run test/purge/simulation`. */
const HISTORIES = Number(process.env.PURGE_HISTORIES ?? 2000);

test(`no old body comes back in ${HISTORIES} histories of a pool`, { timeout: 300 * HISTORIES }, () => {
  const seen = { done: 0, pending: 0, hits: 0 };
  for (let seed = 1; seed <= HISTORIES; seed++) {
    const history = play(seed);
    for (const kind of Object.keys(seen)) seen[kind] += history[kind];
  }
  for (const total of Object.values(seen)) expect(total).toBeGreaterThan(HISTORIES);
});

test("a seed always gives the same history", () => {
  expect(play(7).story).toEqual(play(7).story);
  expect(play(7).story).not.toEqual(play(8).story);
});

describe("the simulation catches", () => {
  const BUGS: Record<string, (run: Run) => void> = {
    "an answer that does not wait for the others"({ exchange }) {
      const submit = exchange.submit.bind(exchange);
      exchange.submit = (orders, done) => submit(orders, () => {}) ?? done({ unreached: [], isBounded: true });
    },
    "a lease that never ends"({ exchange }) {
      exchange.lease.holds = () => true;
    },
    "a lease that any one replica can renew"({ exchange: { contacts } }) {
      const heardMs = contacts.heardMs.bind(contacts);
      contacts.heardMs = (among) =>
        Math.max(heardMs(among), ...contacts.everyone.values().map((contact) => contact.heardMs));
    },
    "a lost replica that is forgotten without a doubt"({ exchange }) {
      exchange.contacts.onLost = () => {};
    },
    "a restart that forgets whom it must hear from"({ exchange }) {
      exchange.resume = () => {};
    },
    "a journal that is not written"({ log }) {
      log.onAdd = () => {};
    },
    "a copy that is stamped when it arrives"({ log }) {
      const judge = log.judge.bind(log);
      log.judge = (copy) => judge(copy.checked === 0 ? Object.assign(copy, { stamp: log.stamp() }) : copy);
    },
  };

  test.for(Object.keys(BUGS))("%s", { timeout: 300_000 }, (name) => {
    expect(() => {
      for (let seed = 1; seed <= 2000; seed++) play(seed, { plant: BUGS[name] });
    }).toThrow(/serves the old body/);
  });
});
