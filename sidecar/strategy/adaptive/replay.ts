import type { StrategyCost } from "../../../crds/explanation.ts";
import type { AdaptationSettings, AdaptiveChoice } from "../../../crds/policy/adaptation.ts";
import type { CacheRule } from "../../cache/policy.ts";
import { byChoice, type Estimates } from "./choice.ts";
import { countOf, type RequestBurst, type Update } from "./timeline.ts";

/** Roughly what a request and a response's head take. */
export const HEAD_BYTES = 500;

/** One site's requests for a document, and how long that site waits for upstream. */
interface Demand {
  bursts: RequestBurst[];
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

type Costs = Record<AdaptiveChoice, StrategyCost>;

/** A document that a strategy does not suit is served as under Ttl. */
export function isApplicable(
  choice: AdaptiveChoice,
  { dated, checkable }: ReplayHistory,
  { heartbeatMs }: ReplaySettings,
): boolean {
  return choice === "Alex" ? dated : choice !== "Invalidate" || (checkable && heartbeatMs !== Infinity);
}

/** A copy that was fetched or revalidated at some moment. */
interface SimulatedCopy {
  staleFromMs: number;
  untilMs: number;
}

function copyFetchedAt(
  atMs: number,
  choice: AdaptiveChoice,
  updates: Update[],
  { rule, heartbeatMs }: ReplaySettings,
): SimulatedCopy {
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
  bursts: RequestBurst[],
  choice: AdaptiveChoice,
  history: ReplayHistory,
  settings: ReplaySettings,
): Record<"fetches" | "bodies" | "stale", number> {
  const counts = { fetches: 0, bodies: 0, stale: 0 };
  let copy: SimulatedCopy = { staleFromMs: -Infinity, untilMs: -Infinity };
  for (const { firstMs, lastMs, count } of bursts) {
    const stepMs = Math.max(lastMs - firstMs, 1) / Math.max(count - 1, 1);
    const countBefore = (ms: number): number => Math.max(0, Math.min(count, Math.ceil((ms - firstMs) / stepMs)));
    for (let next = 0; next < count; next++) {
      const hitsEnd = Math.max(next, countBefore(copy.untilMs));
      counts.stale += Math.max(0, hitsEnd - Math.max(next, countBefore(copy.staleFromMs)));
      if ((next = hitsEnd) === count) break;
      const atMs = firstMs + next * stepMs;
      counts.fetches++;
      if (atMs >= copy.staleFromMs || !(history.checkable || history.dated)) counts.bodies++;
      copy = copyFetchedAt(atMs, choice, history.updates, settings);
    }
  }
  return counts;
}

function replay(choice: AdaptiveChoice, history: ReplayHistory, settings: ReplaySettings): StrategyCost {
  const cost = { delaySeconds: 0, staleResponses: 0, bytes: 0 };
  for (const { bursts, delayMs } of history.demand.values()) {
    const requests = countOf(bursts);
    const { fetches, bodies, stale } =
      choice === "PureProxy"
        ? { fetches: requests, bodies: requests, stale: 0 }
        : replaySite(bursts, choice, history, settings);
    const checks =
      choice === "Invalidate" && bursts[0] ? (settings.nowMs - bursts[0].firstMs) / settings.heartbeatMs : 0;
    cost.delaySeconds += (fetches * delayMs) / 1000;
    cost.staleResponses += stale;
    cost.bytes += Math.round((fetches + checks) * HEAD_BYTES + bodies * history.bytes);
  }
  return { ...cost, total: totalOf(cost, settings.weights) };
}

export function totalOf(
  cost: Omit<StrategyCost, "total">,
  { delay, stale, traffic }: ReplaySettings["weights"],
): number {
  return delay * cost.delaySeconds + stale * cost.staleResponses + (traffic * cost.bytes) / 2 ** 20;
}

/** What the history would have cost under each strategy. Each site is taken to have one copy. */
export function costsOf(history: ReplayHistory, settings: ReplaySettings): Costs {
  return byChoice((choice) => replay(isApplicable(choice, history, settings) ? choice : "Ttl", history, settings));
}

/**
 * The stale responses to expect of a document that has not changed during its history, if it changes as often as its age
 * suggests. A replay alone would give it the longest life, until the one change that is then served stale for hours.
 */
function unseenStale(
  choice: AdaptiveChoice,
  { demand, updates, dated }: ReplayHistory,
  settings: ReplaySettings,
): number {
  const [last, sites] = [updates.at(-1), [...demand.values()]];
  if (choice === "PureProxy" || !dated || !last || last.purged) return 0;
  if (sites.some(({ bursts }) => bursts[0] && bursts[0].firstMs < last.atMs)) return 0;
  const { nowMs } = settings;
  const lifeMs =
    choice === "Invalidate" ? settings.heartbeatMs : copyFetchedAt(nowMs, choice, updates, settings).untilMs - nowMs;
  const requests = sites.reduce((sum, { bursts }) => sum + countOf(bursts), 0);
  return requests * Math.min(lifeMs / 2 / Math.max(nowMs - last.atMs, 1), 1);
}

/** Stale responses come in clumps, one after each update, so few updates tell little of how many there will be. */
export function estimatesOf(history: ReplayHistory, settings: ReplaySettings): Estimates {
  const costs = costsOf(history, settings);
  return byChoice((choice) => {
    const { total, staleResponses } = costs[choice];
    const noise = choice === "PureProxy" ? 0 : 1 + staleResponses / Math.sqrt(history.updates.length || 1);
    const unseen = unseenStale(isApplicable(choice, history, settings) ? choice : "Ttl", history, settings);
    return { total: total + settings.weights.stale * unseen, margin: settings.weights.stale * noise };
  });
}
