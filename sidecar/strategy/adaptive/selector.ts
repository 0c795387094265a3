import { setImmediate as yieldToClients } from "node:timers/promises";
import { LRUCache } from "lru-cache";
import type { Registry } from "prom-client";
import type { AdaptationExplanation } from "../../../crds/explanation.ts";
import { type AdaptationSettings, ADAPTIVE_CHOICES, type AdaptiveChoice } from "../../../crds/policy/adaptation.ts";
import type { CacheRule } from "../../cache/policy.ts";
import type { Clock } from "../../runtime/clock.ts";
import { publishMetric } from "../../runtime/metrics.ts";
import { burstsIn, resized, type StatsReply, type StatsReport } from "./access-stats.ts";
import { betterThan, type CurrentChoice, type Estimates, pooled, reconsider } from "./choice.ts";
import { costsOf, estimatesOf, isApplicable, type ReplayHistory, type ReplaySettings } from "./replay.ts";
import { addBurst, addUpdate, BURSTS_PER_WINDOW, countOf } from "./timeline.ts";

interface StrategySelectorSettings extends Omit<AdaptationSettings, "interval"> {
  windowMs: number;
  heartbeatMs: number;
  /** Those that say Adaptive, by source. */
  rules: Map<string, CacheRule>;
}

interface DocumentHistory extends ReplayHistory {
  source: string;
  /** Undefined while the document follows its rule's common choice. */
  own: CurrentChoice | undefined;
}

interface Evaluated {
  url: string;
  source: string;
  requests: number;
  estimates: Estimates;
}

/** The documents that have no strategy of their own share one, chosen on this many times the evidence that one needs. */
const COMMON_EVIDENCE = 10;
/** The memory for histories, on average. A busy document's takes more, and so leaves room for fewer. */
const BYTES_PER_DOCUMENT = 3 * 1024;
const SLICE_MS = 5;

function sizeOf({ demand, updates }: DocumentHistory, url: string): number {
  return demand
    .values()
    .reduce((bytes, { bursts }) => bytes + 200 + 90 * bursts.length, 400 + url.length + 90 * updates.length);
}

function requestsOf({ demand }: ReplayHistory): number {
  return demand.values().reduce((sum, { bursts }) => sum + countOf(bursts), 0);
}

function forgetRequests({ demand }: ReplayHistory, beforeMs: number): void {
  for (const [site, each] of demand) {
    each.bursts = each.bursts.filter(({ lastMs }) => lastMs >= beforeMs);
    if (each.bursts.length === 0) demand.delete(site);
  }
}

/** The owner's side of Adaptive: gathers every site's history of its documents, and chooses their strategies. */
export class StrategySelector {
  readonly #switches: Record<string, number> = {};
  readonly #clock: Clock;
  readonly #common = new Map<string, CurrentChoice>();
  #settings: StrategySelectorSettings | undefined;
  #histories = new LRUCache<string, DocumentHistory>({ max: 1 });

  constructor(clock: Clock, metrics: Registry) {
    this.#clock = clock;
    const documents = "Documents that this replica has chosen a strategy for.";
    publishMetric(
      metrics,
      "spindrift_adaptive_documents",
      documents,
      () => Object.entries(this.#countByChoice()).map(([strategy, count]) => [{ strategy }, count]),
      "strategy",
    );
    const switches = "Changes of a document's strategy, by the new one.";
    publishMetric(metrics, "spindrift_adaptive_switches_total", switches, () => this.#switches, "strategy");
  }

  configure(settings: StrategySelectorSettings): void {
    this.#settings = settings;
    const max = settings.rules.size > 0 ? settings.maxDocuments : 1;
    this.#histories = resized(this.#histories, max, BYTES_PER_DOCUMENT, sizeOf);
  }

  /** `site` is the remote's name, or empty for this site. */
  record(report: StatsReport, site: string): StatsReply {
    const { url, source, choice, traits } = report;
    const nowMs = this.#clock.nowMs();
    const bucketMs = (this.#settings?.windowMs ?? Infinity) / BURSTS_PER_WINDOW;
    const blank = { demand: new Map(), updates: [], bytes: 0, dated: false, checkable: false, own: undefined };
    // A new object, so that the cache computes its size again. A new owner learns the current choice from the reports.
    const history: DocumentHistory = { ...blank, ...this.#histories.get(url), ...traits, source };
    history.own ??= choice && { choice };
    const bursts = history.demand.get(site)?.bursts ?? [];
    const reported = burstsIn(report, nowMs);
    for (const burst of reported) addBurst(bursts, burst, bucketMs);
    if (reported.length > 0) history.demand.set(site, { bursts, delayMs: report.delayMs });
    // A remote sees a change only when the home passes it on, so the updates that it reports are ignored.
    for (const update of site === "" ? report.updates : []) {
      const isFull = addUpdate(history.updates, { ...update, atMs: nowMs + update.atMs });
      // Requests from before the oldest update that is kept would seem to have met a document that never changed.
      if (isFull) forgetRequests(history, history.updates[0]!.atMs);
    }
    this.#histories.set(url, history);
    return { own: history.own?.choice, common: this.#common.get(source)?.choice };
  }

  async adapt(signal: AbortSignal): Promise<void> {
    const followers: Evaluated[] = [];
    let sliceEndsMs = 0;
    // A snapshot, because reports reorder the cache meanwhile.
    const urls = [...this.#histories.keys()];
    for (const url of urls) {
      if (performance.now() > sliceEndsMs) {
        await yieldToClients();
        sliceEndsMs = performance.now() + SLICE_MS;
      }
      if (signal.aborted) return;
      const history = this.#histories.peek(url);
      const settings = history && this.#trimToWindow(history);
      if (!settings) continue;
      const { own, source } = history;
      const [requests, estimates] = [requestsOf(history), estimatesOf(history, settings)];
      if (!own) followers.push({ url, source, requests, estimates });
      else if (requests >= this.#settings!.minRequests) this.#setChoice(history, reconsider(own, estimates));
    }
    for (const [source, ofRule] of Map.groupBy(followers, (each) => each.source)) this.#adaptFollowers(source, ofRule);
  }

  /** Makes a rule's common choice, and then gives a document its own if that is clearly better for it. */
  #adaptFollowers(source: string, followers: Evaluated[]): void {
    const { minRequests, initial } = this.#settings!;
    if (followers.reduce((sum, { requests }) => sum + requests, 0) >= COMMON_EVIDENCE * minRequests) {
      const [before, together] = [this.#common.get(source), pooled(followers.map(({ estimates }) => estimates))];
      const next = before ? reconsider(before, together) : { choice: betterThan(initial, together, 1) ?? initial };
      this.#common.set(source, next);
    }
    for (const { url, requests, estimates } of followers) {
      const choice = requests >= minRequests && betterThan(this.#commonFor(source), estimates);
      const history = this.#histories.peek(url);
      if (choice && history) this.#setChoice(history, { choice });
    }
  }

  #setChoice(history: DocumentHistory, own: CurrentChoice): void {
    if (own.choice !== history.own?.choice) this.#switches[own.choice] = (this.#switches[own.choice] ?? 0) + 1;
    history.own = own;
  }

  explain(url: string, source: string): AdaptationExplanation {
    const history = this.#histories.peek(url);
    const settings = history && this.#trimToWindow(history);
    const strategy = history?.own?.choice ?? this.#commonFor(source);
    const evidence = history?.own ? "document" : this.#common.has(source) ? "rule" : "none";
    if (!settings) return { strategy, evidence, requests: 0, updates: 0, costs: {} };
    const all = costsOf(history, settings);
    const costs = ADAPTIVE_CHOICES.filter((one) => isApplicable(one, history, settings)).map((one) => [one, all[one]]);
    const updates = history.updates.filter(({ atMs }) => atMs >= settings.nowMs - this.#settings!.windowMs).length;
    return { strategy, evidence, requests: requestsOf(history), updates, costs: Object.fromEntries(costs) };
  }

  /** How many documents have each strategy as their own. */
  #countByChoice(): Record<AdaptiveChoice, number> {
    const counts = { PureProxy: 0, Ttl: 0, Alex: 0, Invalidate: 0 };
    for (const { own } of this.#histories.values()) if (own) counts[own.choice]++;
    return counts;
  }

  #commonFor(source: string): AdaptiveChoice {
    return this.#common.get(source)?.choice ?? this.#settings!.initial;
  }

  /** Drops what has left the window, except the last update, which Alex needs. Undefined if the rule is gone. */
  #trimToWindow(history: DocumentHistory): ReplaySettings | undefined {
    const { rules, windowMs, heartbeatMs, weights } = this.#settings!;
    const nowMs = this.#clock.nowMs();
    forgetRequests(history, nowMs - windowMs);
    const startMs = Math.min(nowMs - windowMs, ...history.demand.values().map(({ bursts }) => bursts[0]!.firstMs));
    const lastBefore = history.updates.findLastIndex(({ atMs }) => atMs < startMs);
    history.updates.splice(0, lastBefore);
    const rule = rules.get(history.source);
    return rule && { rule, heartbeatMs, weights, nowMs };
  }
}
