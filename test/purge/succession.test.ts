// Histories that are too rare for a short search to meet, scripted in the simulation's world.
import { expect, test } from "vitest";
import type { Pod } from "./simulation/pod.ts";
import { World } from "./simulation/world.ts";

const MAX_DELAY_MS = 2000;

/** A home and a remote named `a` that are in step. */
function start({ atHome = 1, takesPurges = true } = {}) {
  const world = new World(1, { maxDelayMs: MAX_DELAY_MS, remotes: { a: takesPurges } });
  const home = Array.from({ length: atHome }, () => world.addPod());
  const remote = world.addPod("a");
  world.pass(2 * MAX_DELAY_MS);
  return { world, home, remote };
}

/** Fills a copy, and gives the way to judge it. */
function fill({ run }: Pod) {
  const copy = { url: "h/", tags: [], stamp: run.log.stamp(), requestedAtMs: run.clock.nowMs(), checked: 0 };
  return () => run.exchange.statusOf(copy);
}

function purge({ run, world }: Pod) {
  let receipt;
  run.exchange.submit([{ effect: "hard", scope: "url", names: ["h/"] }], (given) => (receipt = given));
  while (!receipt) world.pass(1);
  return receipt;
}

function stop(pod: Pod) {
  pod.run.exchange.close();
  pod.kill();
  pod.world.list(pod, undefined);
}

test.for([
  ["takes no purges", "valid", false],
  ["takes purges", "unproven", true],
] as const)("a home that gives up a remote that %s holds its copies %s", ([, standing, takesPurges]) => {
  const { world, home } = start({ takesPurges });
  const judge = fill(home[0]);
  world.cuts.add("a>home").add("home>a");
  world.pass(5 * MAX_DELAY_MS);
  const { peers: contacts, lease } = home[0].run.exchange;
  expect([contacts.everyone.size, lease.holds(), judge()]).toEqual([0, true, standing]);
});

test("a home's new replica takes over the wait for a remote that it has never heard", () => {
  const { world, home, remote } = start();
  world.cuts.add("a>home").add("home>a");
  const heir = world.addPod();
  world.pass(100);
  stop(home[0]);
  const judge = fill(heir);
  expect(purge(remote)).toEqual({ unreached: ["home"], isBounded: true });
  world.pass(MAX_DELAY_MS);
  expect([heir.run.exchange.lease.holds(), judge()]).toEqual([true, "unproven"]);
});

test("a rollout of the home revalidates nothing for a remote that has long been away", () => {
  const { world, home } = start();
  world.cuts.add("a>home").add("home>a");
  world.pass(3 * MAX_DELAY_MS);
  const heir = world.addPod();
  world.pass(100);
  stop(home[0]);
  const judge = fill(heir);
  world.pass(3 * MAX_DELAY_MS);
  expect(judge()).toBe("valid");
});

test("a home's new replica does not vouch for one whose purges it never got", () => {
  const { world, home, remote } = start();
  const judge = fill(remote);
  world.cuts.add("a>home").add("home>a");
  expect(purge(home[0]).unreached).toEqual(["a"]);
  world.pass(MAX_DELAY_MS);
  const heir = world.addPod();
  // All that the heir hears of it is a goodbye.
  home[0].run.exchange.setMembers([{ name: heir.name, peer: heir.name, state: "starting" }]);
  stop(home[0]);
  world.cuts.clear();
  world.pass(3 * MAX_DELAY_MS);
  expect([remote.run.exchange.lease.holds(), judge()]).toEqual([true, "unproven"]);
});
