/** What Adaptive costs beside each single strategy, in the period after the one that it learnt from. Seeded, and not timed. */
import { ADAPTIVE_CHOICES } from "../../crds/policy/adaptation.ts";
import { HOUR, MINUTE, traceOf } from "./adaptive/traces.ts";
import { startWorld } from "./adaptive/world.ts";

const KINDS = {
  asset: { updateEveryMs: 30 * 24 * HOUR, bytes: 40_000 },
  article: { updateEveryMs: HOUR, bytes: 20_000, purges: true },
  listing: { updateEveryMs: 10 * MINUTE, bytes: 20_000 },
  ticker: { updateEveryMs: 5000, bytes: 1000 },
  script: { updateEveryMs: 20 * MINUTE, bytes: 10_000, validators: "none" },
};
const TRACES = {
  "all five kinds": Object.keys(KINDS),
  "assets and tickers": ["asset", "ticker"],
  "articles and listings": ["article", "listing"],
  "only assets": ["asset"],
  "only listings": ["listing"],
  "only tickers": ["ticker"],
};
const PERIOD_MS = 2 * HOUR;

async function costOf(strategy: string, trace) {
  await using world = await startWorld(trace.documents, { strategy });
  await world.play(trace.between(0, PERIOD_MS), PERIOD_MS);
  const before = await world.switches();
  const { total } = await world.play(trace.between(PERIOD_MS, 2 * PERIOD_MS), 2 * PERIOD_MS);
  return { total, switches: (await world.switches()) - before };
}

export async function run({ quick }: { quick: boolean }): Promise<void> {
  const [count, seeds] = quick ? [60, [1]] : [200, [1, 2, 3]];
  console.log(`${count} documents of Zipf popularity, the default policy, and the sum over ${seeds.length} seeds.\n`);
  console.log(`| trace | ${ADAPTIVE_CHOICES.join(" | ")} | Adaptive | of the best | switches |\n${"|---".repeat(8)}|`);
  for (const [name, kinds] of Object.entries(TRACES)) {
    const habits = Array.from({ length: count }, (_, rank) => {
      return {
        path: `/${rank}`,
        delayMs: 100,
        requestEveryMs: 1000 * (rank + 1) ** 1.1,
        ...KINDS[kinds[rank % kinds.length]],
      };
    });
    const totals = [...ADAPTIVE_CHOICES, "Adaptive"].map((strategy) => ({ strategy, total: 0, switches: 0 }));
    for (const seed of seeds) {
      const trace = traceOf(habits, 2 * PERIOD_MS, seed);
      for (const sum of totals) {
        const { total, switches } = await costOf(sum.strategy, trace);
        Object.assign(sum, { total: sum.total + total, switches: sum.switches + switches });
      }
    }
    const [adaptive, ...singles] = totals.toReversed();
    const best = Math.min(...singles.map(({ total }) => total));
    const ratio = adaptive.total === best ? 1 : adaptive.total / best;
    console.log(
      `| ${[name, ...totals.map(({ total }) => total.toFixed(1)), ratio.toFixed(2), adaptive.switches].join(" | ")} |`,
    );
  }
}
