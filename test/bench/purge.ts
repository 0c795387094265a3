/** How soon a purge is acknowledged, what a stream of them costs hits, and how their traffic grows with the pool. */
import { setTimeout as sleep } from "node:timers/promises";
import { measure } from "./peers/load.ts";
import { requireProgram } from "./peers/servers.ts";
import { usageOf } from "./peers/usage.ts";
import { type Scope, startBenchPool } from "./purge/pool.ts";
import { simulateTraffic } from "./purge/traffic.ts";

const SCOPES: Scope[] = ["URL", "prefix", "tag"];
const PURGES_PER_SECOND = 1000;
/** Steady purges share more messages when the replicas are busy, which flatters the hits. Bursts share alike in both. */
const PAUSES_MS = [1, 50];
const SIMULATED_PER_SECOND = 100;
const TARGETS = { ackToMiss: 10, hitCost: 0.1 };
const FULL = { entries: 100_000, hot: 10_000, samples: 1000, rounds: 5, seconds: 4, sizes: [3, 10, 30, 100] };
const QUICK = { entries: 3000, hot: 500, samples: 100, rounds: 1, seconds: 2, sizes: [3, 10, 30] };

const quantile = (values: number[], share: number) =>
  values.toSorted((a, b) => a - b)[Math.floor(values.length * share)];
const whole = (value: number) => Math.round(value).toLocaleString("en");
const percent = (share: number) => `${(share * 100).toFixed(1)}%`;
const verdict = (isMet: boolean) => (isMet ? "met" : "MISSED");

function printTable(head: string[], rows: unknown[][]) {
  const lines = [head, head.map(() => "--:"), ...rows].map((cells) => `| ${cells.join(" | ")} |`);
  console.log(`${lines.join("\n")}\n`);
}

async function inParallel(count: number, act: (index: number) => Promise<void>) {
  const queue = Array.from({ length: count }).keys();
  const work = async () => {
    for (const index of queue) await act(index);
  };
  await Promise.all(Array.from({ length: 16 }, work));
}

/** One at a time: a miss, a purge of that page, and a check on another replica that the purge took. */
async function timeAcks(pool, folder: string, samples: number) {
  const tookMs = { miss: [], URL: [], prefix: [], tag: [] };
  async function time(kind: string, act: () => Promise<void>) {
    const startedMs = performance.now();
    await act();
    tookMs[kind].push(performance.now() - startedMs);
  }
  for (let turn = 0; turn < samples; turn++) {
    for (const scope of SCOPES) {
      const [path, before] = [`/${folder}/${scope}/${turn}/`, pool.originRequests()];
      await time("miss", () => pool.get(turn, path));
      await time(scope, () => pool.purge(turn, scope, path));
      await pool.get(turn + 1, path);
      if (pool.originRequests() !== before + 2) throw new Error(`the purge of ${path} did not take`);
    }
  }
  return Object.entries(tookMs).map(([kind, all]) => ({ kind, median: quantile(all, 0.5), p99: quantile(all, 0.99) }));
}

/** Sends what is due after each pause, whether or not the earlier purges have been answered, until `work` ends. */
async function whilePurging<Result>(purge: () => Promise<void>, pauseMs: number, work: Promise<Result>) {
  const startedMs = performance.now();
  const answers = [];
  const ended = work.then(() => true);
  while (!(await Promise.race([ended, sleep(pauseMs)]))) {
    const due = ((performance.now() - startedMs) * PURGES_PER_SECOND) / 1000;
    while (answers.length < due) answers.push(purge().catch((error) => error));
  }
  const seconds = (performance.now() - startedMs) / 1000;
  const failure = (await Promise.all(answers)).find(Boolean);
  if (failure) throw failure;
  return { result: await work, purges: answers.length, seconds };
}

async function costHits(pool, { entries, hot, rounds, seconds }, pauseMs: number) {
  const load = { urls: hot, protocol: "http", connections: 64, rules: 0, result: "hit" };
  const hit = () => measure({ address: pool.addresses[0], pids: pool.pids }, load, seconds);
  let turn = 0;
  const purge = () => pool.purge(Math.floor(turn / 3), SCOPES[turn % 3], `/cold/${turn++ % (entries - hot)}/`);
  await whilePurging(purge, pauseMs, hit());
  const askedWhenWarm = pool.originRequests();
  const all = [];
  for (let round = 0; round < rounds; round++) {
    const alone = await hit();
    const cpuBefore = usageOf(pool.pids).microseconds;
    const { purges } = await whilePurging(purge, pauseMs, sleep(seconds * 1000));
    const purgeCpu = (usageOf(pool.pids).microseconds - cpuBefore) / purges;
    const both = await whilePurging(purge, pauseMs, hit());
    const rate = both.purges / both.seconds;
    const hitCpu = both.result.cpuMicroseconds - (purgeCpu * rate) / both.result.perSecond;
    const cost = hitCpu / alone.cpuMicroseconds - 1;
    all.push({ alone: alone.perSecond, beside: both.result.perSecond, rate, purgeCpu, cost });
  }
  if (pool.originRequests() !== askedWhenWarm) throw new Error("some of the measured requests were not hits");
  return Object.fromEntries(
    Object.keys(all[0]).map((key) => [
      key,
      quantile(
        all.map((one) => one[key]),
        0.5,
      ),
    ]),
  );
}

async function measurePool(plan: typeof FULL) {
  const { entries, hot, samples } = plan;
  await using pool = await startBenchPool();
  await timeAcks(pool, "warm-up", samples);
  const stages = { "almost empty": await timeAcks(pool, "empty", samples) };
  await inParallel(entries - hot, (index) => pool.get(index, `/cold/${index}/`));
  // A replica keeps its own copy of what it has fetched from a peer three times.
  await inParallel(hot, async (index) => {
    for (let times = 0; times < 4; times++) await pool.get(0, `/images/${index}`);
  });
  stages[`${whole(entries)} entries`] = await timeAcks(pool, "full", samples);
  const costs = [];
  for (const pauseMs of PAUSES_MS) costs.push({ pauseMs, ...(await costHits(pool, plan, pauseMs)) });
  stages["after the stream of purges below"] = await timeAcks(pool, "purged", samples);

  console.log("Three replicas share one core. The origin answers at once, on loopback.\n");
  const rows = Object.entries(stages).flatMap(([stage, kinds]) =>
    kinds.map((row) => ({ stage, ...row, ratio: row.median / kinds[0].median })),
  );
  printTable(
    ["cache", "miss, or purge by", "median (ms)", "p99 (ms)", "÷ a miss"],
    rows.map(({ stage, kind, median, p99, ratio }) => [
      stage,
      kind,
      ...[median, p99, ratio].map((one) => one.toFixed(2)),
    ]),
  );
  const isQuick = rows.every(({ ratio }) => ratio <= TARGETS.ackToMiss);
  console.log(`Acknowledged within ${TARGETS.ackToMiss} times a miss: ${verdict(isQuick)}.\n`);
  printTable(
    [
      "sent every (ms)",
      "purges/s",
      "hits/s alone",
      "hits/s beside them",
      "pool's CPU per purge alone (µs)",
      "CPU per hit beyond that",
    ],
    costs.map(({ pauseMs, rate, alone, beside, purgeCpu, cost }) => [
      ...[pauseMs, rate, alone, beside, purgeCpu].map(whole),
      percent(cost),
    ]),
  );
  const isCheap = costs.every(({ cost, rate }) => cost < TARGETS.hitCost && rate >= 0.95 * PURGES_PER_SECOND);
  console.log(
    `${whole(PURGES_PER_SECOND)} purges a second cost a hit under ${percent(TARGETS.hitCost)}: ${verdict(isCheap)}.\n`,
  );
}

export async function run({ quick }: { quick: boolean }): Promise<void> {
  requireProgram("wrk", "wrk");
  const plan = quick ? QUICK : FULL;
  await measurePool(plan);
  console.log(`Simulated pools, idle and with ${SIMULATED_PER_SECOND} purges a second spread over the replicas.\n`);
  printTable(
    ["replicas", "idle messages/s from each", "idle bytes/s from each", "messages per purge", "bytes per purge"],
    plan.sizes.map((replicas) => {
      const { idle, purge } = simulateTraffic(replicas, SIMULATED_PER_SECOND);
      return [replicas, idle.messages, idle.bytes, purge.messages, purge.bytes].map(whole);
    }),
  );
}
