import { setImmediate as yieldToClients } from "node:timers/promises";
import { LRUCache } from "lru-cache";
import type { AdaptationExplanation } from "../../../crds/explanation.ts";
import type { AdaptationSettings, AdaptiveChoice } from "../../../crds/policy/adaptation.ts";
import type { CacheRule } from "../../cache/policy.ts";
import type { Clock } from "../../runtime/clock.ts";
import type { StatsReply, StatsReport } from "./access-stats.ts";
import { betterThan, type CurrentChoice, type Estimates, pooled, reconsider } from "./choice.ts";
import { costsOf, estimatesOf, isApplicable, type ReplayHistory, type ReplaySettings } from "./replay.ts";
import { addRun, addUpdate, countOf, RUNS_PER_WINDOW } from "./timeline.ts";

export interface StrategySelectorSettings extends Omit<AdaptationSettings, "interval"> {
  windowMs: number;
  heartbeatMs: number;
  /** Those that say Adaptive, by source. */
  rules: Map<string, CacheRule>;
}

interface Dossier extends ReplayHistory {
  source: string;
  /** Undefined while it goes with the rest of its rule's documents. */
  own: CurrentChoice | undefined;
}

interface Weighed {
  url: string;
  requests: number;
  estimates: Estimates;
}

/** The documents that have no strategy of their own share one, chosen on this many times the evidence that one needs. */
const COMMON_EVIDENCE = 10;
/** The memory for histories, on average. A busy document's takes more, and so leaves room for fewer. */
const BYTES_PER_DOCUMENT = 3 * 1024;
const TURN_MS = 5;

function weigh({ demand, updates }: Dossier, url: string): number {
  return demand
    .values()
    .reduce((bytes, { runs }) => bytes + 200 + 90 * runs.length, 400 + url.length + 90 * updates.length);
}

function requestsOf({ demand }: ReplayHistory): number {
  return demand.values().reduce((sum, { runs }) => sum + countOf(runs), 0);
}

function forgetRequests({ demand }: ReplayHistory, beforeMs: number): void {
  for (const [site, each] of demand) {
    each.runs = each.runs.filter(({ lastMs }) => lastMs >= beforeMs);
    if (each.runs.length === 0) demand.delete(site);
  }
}

/** A keeper's side of Adaptive: gathers every site's history of its documents, and chooses their strategies. */
export class StrategySelector {
  onSwitch: (choice: AdaptiveChoice) => void = () => {};
  readonly #clock: Clock;
  readonly #common = new Map<string, CurrentChoice>();
  #settings: StrategySelectorSettings | undefined;
  #dossiers = new LRUCache<string, Dossier>({ max: 1 });

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  configure(settings: StrategySelectorSettings): void {
    this.#settings = settings;
    const max = settings.rules.size > 0 ? settings.maxDocuments : 1;
    if (max === this.#dossiers.max) return;
    const maxSize = Math.max(max, 256) * BYTES_PER_DOCUMENT;
    const dossiers = new LRUCache<string, Dossier>({ max, maxSize, sizeCalculation: weigh });
    this.#dossiers.rforEach((dossier, url) => dossiers.set(url, dossier));
    this.#dossiers = dossiers;
  }

  /** `seesOrigin`: a remote sees changes only as late as the home passes them on, so its word on them is not taken. */
  take(report: StatsReport, site: string, seesOrigin: boolean): StatsReply {
    const { url, source, choice, traits } = report;
    const nowMs = this.#clock.nowMs();
    const grainMs = (this.#settings?.windowMs ?? Infinity) / RUNS_PER_WINDOW;
    const blank = { demand: new Map(), updates: [], bytes: 0, dated: false, checkable: false, own: undefined };
    // A new object, so that it is weighed again. A new keeper learns the choice from those who were told it.
    const dossier: Dossier = { ...blank, ...this.#dossiers.get(url), ...traits, source };
    dossier.own ??= choice && { choice };
    const runs = dossier.demand.get(site)?.runs ?? [];
    for (const [firstMs, lastMs, count] of report.runs) {
      addRun(runs, { firstMs: nowMs + firstMs, lastMs: nowMs + lastMs, count }, grainMs);
    }
    if (report.runs.length > 0) dossier.demand.set(site, { runs, delayMs: report.delayMs });
    for (const update of seesOrigin ? report.updates : []) {
      const isFull = addUpdate(dossier.updates, { ...update, atMs: nowMs + update.atMs });
      // Requests from before the oldest update that is kept would seem to have met a document that never changed.
      if (isFull) forgetRequests(dossier, dossier.updates[0]!.atMs);
    }
    this.#dossiers.set(url, dossier);
    return { own: dossier.own?.choice, common: this.#common.get(source)?.choice };
  }

  async adapt(signal: AbortSignal): Promise<void> {
    const followers = new Map<string, Weighed[]>();
    let turnEndsMs = 0;
    // Reports reorder them meanwhile.
    const urls = [...this.#dossiers.keys()];
    for (const url of urls) {
      if (performance.now() > turnEndsMs) {
        await yieldToClients();
        turnEndsMs = performance.now() + TURN_MS;
      }
      if (signal.aborted) return;
      const dossier = this.#dossiers.peek(url);
      const terms = dossier && this.#refresh(dossier);
      if (!terms) continue;
      const { own, source } = dossier;
      const [requests, estimates] = [requestsOf(dossier), estimatesOf(dossier, terms)];
      if (!own)
        followers
          .set(source, followers.get(source) ?? [])
          .get(source)!
          .push({ url, requests, estimates });
      else if (requests >= this.#settings!.minRequests) this.#settle(dossier, reconsider(own, estimates));
    }
    for (const [source, weighed] of followers) this.#adaptFollowers(source, weighed);
  }

  /** Chooses for them together, and then lets each go its own way if that is clearly better. */
  #adaptFollowers(source: string, followers: Weighed[]): void {
    const { minRequests, initial } = this.#settings!;
    if (followers.reduce((sum, { requests }) => sum + requests, 0) >= COMMON_EVIDENCE * minRequests) {
      const [before, together] = [this.#common.get(source), pooled(followers.map(({ estimates }) => estimates))];
      this.#common.set(
        source,
        before ? reconsider(before, together) : { choice: betterThan(initial, together, 1) ?? initial },
      );
    }
    for (const { url, requests, estimates } of followers) {
      const choice = requests >= minRequests && betterThan(this.#commonFor(source), estimates);
      const dossier = this.#dossiers.peek(url);
      if (choice && dossier) this.#settle(dossier, { choice });
    }
  }

  #settle(dossier: Dossier, own: CurrentChoice): void {
    if (own.choice !== dossier.own?.choice) this.onSwitch(own.choice);
    dossier.own = own;
  }

  explain(url: string, source: string): AdaptationExplanation {
    const dossier = this.#dossiers.peek(url);
    const terms = dossier && this.#refresh(dossier);
    const strategy = dossier?.own?.choice ?? this.#commonFor(source);
    const evidence = dossier?.own ? "document" : this.#common.has(source) ? "rule" : "none";
    if (!terms) return { strategy, evidence, requests: 0, updates: 0, costs: {} };
    const costs = Object.entries(costsOf(dossier, terms)).filter(([choice]) =>
      isApplicable(choice as AdaptiveChoice, dossier, terms),
    );
    const updates = dossier.updates.filter(({ atMs }) => atMs >= terms.nowMs - this.#settings!.windowMs).length;
    return { strategy, evidence, requests: requestsOf(dossier), updates, costs: Object.fromEntries(costs) };
  }

  /** How many documents have each strategy as their own. */
  census(): Record<AdaptiveChoice, number> {
    const counts = { PureProxy: 0, Ttl: 0, Alex: 0, Invalidate: 0 };
    for (const { own } of this.#dossiers.values()) if (own) counts[own.choice]++;
    return counts;
  }

  #commonFor(source: string): AdaptiveChoice {
    return this.#common.get(source)?.choice ?? this.#settings!.initial;
  }

  /** Drops what has left the window, but for the last update before it, by which Alex goes. Undefined: it has no rule. */
  #refresh(dossier: Dossier): ReplaySettings | undefined {
    const { rules, windowMs, heartbeatMs, weights } = this.#settings!;
    const nowMs = this.#clock.nowMs();
    forgetRequests(dossier, nowMs - windowMs);
    const startMs = Math.min(nowMs - windowMs, ...dossier.demand.values().map(({ runs }) => runs[0]!.firstMs));
    dossier.updates.splice(
      0,
      dossier.updates.findLastIndex(({ atMs }) => atMs < startMs),
    );
    const rule = rules.get(dossier.source);
    return rule && { rule, heartbeatMs, weights, nowMs };
  }
}
