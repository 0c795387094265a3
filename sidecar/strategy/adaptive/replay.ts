import type { StrategyCost } from "../../../crds/explanation.ts";
import { type AdaptationSettings, ADAPTIVE_CHOICES, type AdaptiveChoice } from "../../../crds/policy/adaptation.ts";
import type { CacheRule } from "../../cache/policy.ts";
import type { Estimates } from "./choice.ts";
import { countOf, type RequestBurst, type Update } from "./timeline.ts";

/** Roughly what a request and a response's head take. */
export const HEAD_BYTES = 500;

/** One site's requests for a document, and how long that site waits for upstream. */
export interface Demand {
  runs: RequestBurst[];
  delayMs: number;
}

export interface ReplayHistory {
  /** By site. */
  demand: Map<string, Demand>;
  updates: Update[];
  bytes: number;
  /** Whether it has Last-Modified, and whether the heartbeat can ask about it. */
  dated: boolean;
  checkable: boolean;
}

export interface ReplaySettings {
  rule: Pick<CacheRule, "ttlMs" | "alexFactor" | "alexMaxMs" | "minTtlMs" | "maxTtlMs">;
  heartbeatMs: number;
  weights: AdaptationSettings["weights"];
  nowMs: number;
}

export type Costs = Record<AdaptiveChoice, StrategyCost>;

/** A document that a strategy does not suit is served as under Ttl. */
export function isApplicable(
  choice: AdaptiveChoice,
  { dated, checkable }: ReplayHistory,
  { heartbeatMs }: ReplaySettings,
): boolean {
  return choice === "Alex" ? dated : choice !== "Invalidate" || (checkable && heartbeatMs !== Infinity);
}

/** A copy that was fetched or revalidated at some moment. */
interface Copy {
  staleFromMs: number;
  untilMs: number;
}

function copyAt(atMs: number, choice: AdaptiveChoice, updates: Update[], { rule, heartbeatMs }: ReplaySettings): Copy {
  const last = updates.findLastIndex((update) => update.atMs <= atMs);
  const staleFromMs = updates[last + 1]?.atMs ?? Infinity;
  const purgedAtMs = updates.find(({ purged }, index) => purged && index > last)?.atMs ?? Infinity;
  let lifeMs = rule.ttlMs;
  if (choice === "Alex") lifeMs = Math.min(rule.alexFactor * (atMs - (updates[last]?.atMs ?? atMs)), rule.alexMaxMs);
  // The check that finds a change comes half a heartbeat after it, on average.
  if (choice === "Invalidate") lifeMs = staleFromMs + heartbeatMs / 2 - atMs;
  return {
    staleFromMs,
    untilMs: Math.min(purgedAtMs, atMs + Math.min(Math.max(lifeMs, rule.minTtlMs), rule.maxTtlMs)),
  };
}

/** Steps from fetch to fetch, so it takes no longer for the hits between them. */
function replaySite(
  runs: RequestBurst[],
  choice: AdaptiveChoice,
  history: ReplayHistory,
  terms: ReplaySettings,
): Record<"fetches" | "bodies" | "stale", number> {
  const tally = { fetches: 0, bodies: 0, stale: 0 };
  let copy: Copy = { staleFromMs: -Infinity, untilMs: -Infinity };
  for (const { firstMs, lastMs, count } of runs) {
    const stepMs = Math.max(lastMs - firstMs, 1) / Math.max(count - 1, 1);
    const countBefore = (ms: number): number => Math.max(0, Math.min(count, Math.ceil((ms - firstMs) / stepMs)));
    for (let next = 0; next < count; next++) {
      const hitsEnd = Math.max(next, countBefore(copy.untilMs));
      tally.stale += Math.max(0, hitsEnd - Math.max(next, countBefore(copy.staleFromMs)));
      if ((next = hitsEnd) === count) break;
      const atMs = firstMs + next * stepMs;
      tally.fetches++;
      if (atMs >= copy.staleFromMs || !(history.checkable || history.dated)) tally.bodies++;
      copy = copyAt(atMs, choice, history.updates, terms);
    }
  }
  return tally;
}

function replay(choice: AdaptiveChoice, history: ReplayHistory, terms: ReplaySettings): StrategyCost {
  const cost = { delaySeconds: 0, staleResponses: 0, bytes: 0 };
  for (const { runs, delayMs } of history.demand.values()) {
    const requests = countOf(runs);
    const { fetches, bodies, stale } =
      choice === "PureProxy"
        ? { fetches: requests, bodies: requests, stale: 0 }
        : replaySite(runs, choice, history, terms);
    const checks = choice === "Invalidate" && runs[0] ? (terms.nowMs - runs[0].firstMs) / terms.heartbeatMs : 0;
    cost.delaySeconds += (fetches * delayMs) / 1000;
    cost.staleResponses += stale;
    cost.bytes += Math.round((fetches + checks) * HEAD_BYTES + bodies * history.bytes);
  }
  return { ...cost, total: totalOf(cost, terms.weights) };
}

export function totalOf(
  cost: Omit<StrategyCost, "total">,
  { delay, stale, traffic }: ReplaySettings["weights"],
): number {
  return delay * cost.delaySeconds + stale * cost.staleResponses + (traffic * cost.bytes) / 2 ** 20;
}

/** What the history would have cost under each strategy. Each site is taken to have one copy. */
export function costsOf(history: ReplayHistory, terms: ReplaySettings): Costs {
  const costs = ADAPTIVE_CHOICES.map((choice) => [
    choice,
    replay(isApplicable(choice, history, terms) ? choice : "Ttl", history, terms),
  ]);
  return Object.fromEntries(costs) as Costs;
}

/**
 * The stale responses to expect of a document that has not changed during its history, if it changes as often as its age
 * suggests. A replay alone would give it the longest life, until the one change that is then served stale for hours.
 */
function unseenStale(choice: AdaptiveChoice, { demand, updates, dated }: ReplayHistory, terms: ReplaySettings): number {
  const [last, sites] = [updates.at(-1), [...demand.values()]];
  if (choice === "PureProxy" || !dated || !last || last.purged) return 0;
  if (sites.some(({ runs }) => runs[0] && runs[0].firstMs < last.atMs)) return 0;
  const { nowMs } = terms;
  const lifeMs = choice === "Invalidate" ? terms.heartbeatMs : copyAt(nowMs, choice, updates, terms).untilMs - nowMs;
  const requests = sites.reduce((sum, { runs }) => sum + countOf(runs), 0);
  return requests * Math.min(lifeMs / 2 / Math.max(nowMs - last.atMs, 1), 1);
}

/** Stale responses come in clumps, one after each update, so few updates tell little of how many there will be. */
export function estimatesOf(history: ReplayHistory, terms: ReplaySettings): Estimates {
  const estimates = Object.entries(costsOf(history, terms)).map(([choice, { total, staleResponses }]) => {
    const clump = choice === "PureProxy" ? 0 : 1 + staleResponses / Math.sqrt(history.updates.length || 1);
    const unseen = unseenStale(
      isApplicable(choice as AdaptiveChoice, history, terms) ? (choice as AdaptiveChoice) : "Ttl",
      history,
      terms,
    );
    return [choice, { total: total + terms.weights.stale * unseen, doubt: terms.weights.stale * clump }];
  });
  return Object.fromEntries(estimates) as Estimates;
}
