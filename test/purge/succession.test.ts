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

/** Fills a copy, and gives a function that reads its purge status. */
function fill({ proc }: Pod) {
  const copy = {
    url: "h/",
    tags: [],
    stamp: proc.log.stamp(),
    requestedAtMs: proc.clock.nowMs(),
    checked: 0,
  };
  return () => proc.sync.statusOf(copy);
}

function purge({ proc, world }: Pod) {
  let outcome;
  proc.sync.submit([{ effect: "hard", scope: "url", names: ["h/"] }], (given) => (outcome = given));
  while (!outcome) world.pass(1);
  return outcome;
}

function stop(pod: Pod) {
  pod.proc.sync.close();
  pod.kill();
  pod.world.list(pod, undefined);
}

test.for([
  ["takes no purges", "valid", false],
  ["takes purges", "unproven", true],
] as const)("a home that gives up a remote that %s holds its copies %s", ([, status, takesPurges]) => {
  const { world, home } = start({ takesPurges });
  const statusOf = fill(home[0]);
  world.cuts.add("a>home").add("home>a");
  world.pass(5 * MAX_DELAY_MS);
  const { peers, lease } = home[0].proc.sync;
  expect([peers.all.size, lease.holds(), statusOf()]).toEqual([0, true, status]);
});

test("a home's new replica takes over the wait for a remote that has never reached it", () => {
  const { world, home, remote } = start();
  world.cuts.add("a>home").add("home>a");
  const successor = world.addPod();
  world.pass(100);
  stop(home[0]);
  const statusOf = fill(successor);
  expect(purge(remote)).toEqual({ unreached: ["home"], isBounded: true });
  world.pass(MAX_DELAY_MS);
  expect([successor.proc.sync.lease.holds(), statusOf()]).toEqual([true, "unproven"]);
});

test("a rollout of the home revalidates nothing for a remote that has long been away", () => {
  const { world, home } = start();
  world.cuts.add("a>home").add("home>a");
  world.pass(3 * MAX_DELAY_MS);
  const successor = world.addPod();
  world.pass(100);
  stop(home[0]);
  const statusOf = fill(successor);
  world.pass(3 * MAX_DELAY_MS);
  expect(statusOf()).toBe("valid");
});

test("a home's new replica does not vouch for one whose purges it never got", () => {
  const { world, home, remote } = start();
  const statusOf = fill(remote);
  world.cuts.add("a>home").add("home>a");
  expect(purge(home[0]).unreached).toEqual(["a"]);
  world.pass(MAX_DELAY_MS);
  const successor = world.addPod();
  // All that the successor gets from it is a goodbye.
  home[0].proc.sync.setMembers([{ name: successor.name, peer: successor.name, state: "starting" }]);
  stop(home[0]);
  world.cuts.clear();
  world.pass(3 * MAX_DELAY_MS);
  expect([remote.proc.sync.lease.holds(), statusOf()]).toEqual([true, "unproven"]);
});
