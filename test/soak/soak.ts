/** The soak itself, as process 1 of the namespaces that main.ts makes. Every other process ends when this one does. */
import { setTimeout as sleep } from "node:timers/promises";
import { diceOf } from "./dice.ts";
import { eventually, type Faults, OUTSIDE_FAULTS, PROCESS_FAULTS, statusOf } from "./faults.ts";
import { Ledger, MAX_DELAY_MS } from "./ledger.ts";
import { createLoad } from "./load.ts";
import { prepareNetwork } from "./machine.ts";
import { createMonitor } from "./monitor.ts";
import { startOrigin } from "./origin.ts";
import { PAGES } from "./pages.ts";
import { Report } from "./report.ts";
import { nameOf, startWorld } from "./world.ts";

const JUDGE_GROWTH_FROM_MS = 10 * 60_000;
const SAMPLE_EVERY_MS = 2000;
/** Longer than a link's patience, and than the runner's with a silent replica. */
const LONG_FAULT_MS = 13_000;

prepareNetwork();
const { lengthMs, seed, rate, plant = false } = JSON.parse(process.argv[2]);
const ledger = new Ledger();
const origin = await startOrigin(ledger, diceOf(seed, 0), plant);
const world = await startWorld(origin.url, diceOf(seed, 1), plant);
const report = new Report();
const load = createLoad(world, ledger, report, diceOf(seed, 2), plant);
const monitor = createMonitor(world, report);
const leftMs = () => report.startedMs + lengthMs - performance.now();

/** Deals the faults in shuffled rounds. The first round is always dealt in full. */
async function strike(faults: Faults, user: number) {
  const dice = diceOf(seed, user);
  for (let round = 0; round === 0 || leftMs() > 0; round++) {
    for (const [name, fault] of dice.shuffled(Object.entries(faults))) {
      if (round > 0 && leftMs() <= 0) return;
      const holdMs = round > 0 && dice.oneIn(8) ? LONG_FAULT_MS : MAX_DELAY_MS + dice.below(3000);
      await sleep(dice.below(round === 0 ? 2000 : 8000));
      report.strike(name);
      await fault({ world, origin, dice, hold: () => sleep(holdMs) });
    }
  }
}

/** Failing is always allowed under a fault, so this is what keeps a site that only fails from passing. */
async function recover() {
  for (const replica of world.replicas("home", "edge")) {
    const name = nameOf(replica);
    await eventually(`a purge at ${name} gets 200`, async () => (await load.publish(replica)) === 200);
    for (const [page] of Object.values(PAGES)) {
      await eventually(`${name} serves ${page.path}`, async () => {
        const { status, complete } = await load.read(replica, page);
        return status === 200 && complete;
      });
    }
    await eventually(`${name} has hits`, async () =>
      /\bhit\b/.test((await load.read(replica, PAGES.hot[0])).headers["cache-status"]),
    );
    await eventually(`${name} uses its disk`, async () => (await statusOf(replica)).store.disk.state === "ok");
  }
  for (const replica of world.replicas("front"))
    await eventually(`${nameOf(replica)} redirects`, () => load.seek(replica));
}

async function watch(signal: AbortSignal) {
  for (let count = 0; !signal.aborted; count++) {
    await monitor.sample();
    if (count % 30 === 0) monitor.printLatest();
    await sleep(SAMPLE_EVERY_MS);
  }
}

async function underLoad(work: () => Promise<unknown>) {
  const ending = new AbortController();
  await Promise.all([load.run(rate, ending.signal), watch(ending.signal), work().finally(() => ending.abort())]);
}

console.log(`seed ${seed}, ${rate} requests a second, for ${lengthMs / 1000} s`);
try {
  if (plant) {
    const noticed = () => ["wrong", "leaked", "purged"].every((kind) => report.counts.violations?.[kind]);
    await underLoad(() => eventually("the planted faults are noticed", noticed));
  } else {
    await underLoad(() => Promise.all([strike(PROCESS_FAULTS, 3), strike(OUTSIDE_FAULTS, 4)]));
    await recover();
    await monitor.sample();
  }
} catch (error) {
  const logs = world.runs.flatMap(
    (up) =>
      up
        .log()
        .match(/^(?!.*"status":).+/gm)
        ?.slice(-20) ?? [],
  );
  report.violate("process", [error.stack, ...logs].join("\n"));
}
monitor.conclude(lengthMs >= JUDGE_GROWTH_FROM_MS && !plant);
report.print();
console.log(`${origin.requests} requests reached the origin`);
const failed = "violations" in report.counts;
process.stdout.write(`${failed ? "FAILED" : "PASSED"} after ${report.clock()}\n`, () => process.exit(failed ? 1 : 0));
