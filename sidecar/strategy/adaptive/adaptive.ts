import { setImmediate as yieldToClients } from "node:timers/promises";
import type { AdaptationExplanation } from "../../../crds/explanation.ts";
import { durationMs } from "../../../crds/fields/units.ts";
import type { SiteConfig } from "../../../crds/rendered.ts";
import { bypassOf } from "../../cache/lookup.ts";
import type { CachePolicy, CacheRule } from "../../cache/policy.ts";
import type { Request } from "../../http/request.ts";
import type { Stage } from "../../http/stage.ts";
import type { Component, Context } from "../../runtime/component.ts";
import { PeriodicTask } from "../../runtime/periodic-task.ts";
import type { RuleSelector } from "../../serve/cache.ts";
import type { Upstream } from "../../upstream/upstream.ts";
import type { StrategyDependencies } from "../dependencies.ts";
import { batchesOf, type DocumentRef, registerOwnerCall } from "../document-owners.ts";
import { AccessStats, type StatsReply, type StatsReport } from "./access-stats.ts";
import { observeUpstream } from "./observer.ts";
import { StrategySelector } from "./selector.ts";
import { BURSTS_PER_WINDOW, WINDOW_INTERVALS } from "./timeline.ts";

/** A choice reaches a replica in the reply to its next report. */
export const REPORTS_PER_INTERVAL = 8;
const BATCH_SIZE = 200;

export interface Adaptive extends RuleSelector, Component {
  /** Records how long upstream takes, and when documents change. It is off while nothing is being adapted. */
  readonly observer: Stage<Upstream> | undefined;
  reporting: PeriodicTask;
  adapting: PeriodicTask;

  /** Undefined if the request is not under Adaptive, or its owner cannot be reached. */
  explain(request: Request): Promise<AdaptationExplanation | undefined>;
}

function urlOf({ keyBase, target }: Request, { key }: CacheRule): string {
  return keyBase + key.targetOf(target);
}

/** Every replica reports what it serves to the documents' owners, which replay it all and reply with their choices. */
export function createAdaptive({ clock, log, metrics }: Context, deps: StrategyDependencies): Adaptive {
  const stats = new AccessStats();
  const selector = new StrategySelector(clock, metrics);
  let adapted: CachePolicy | undefined;
  let followsHome = false;

  // A remote with a policy of its own adapts by itself.
  const isForHome = (): boolean => followsHome;
  const report = registerOwnerCall<StatsReport, StatsReply>(deps, {
    name: "adaptive-report.1",
    isForHome,
    handle: (reports, site) => reports.map((each) => selector.record(each, site)),
  });
  const explainAtOwner = registerOwnerCall<DocumentRef & { source: string }, AdaptationExplanation>(deps, {
    name: "adaptive-explain.1",
    isForHome,
    handle: (documents) => documents.map(({ url, source }) => selector.explain(url, source)),
  });

  const adapting = new PeriodicTask(log, (signal) => selector.adapt(signal));
  const reporting = new PeriodicTask(log, async (signal) => {
    for (const batch of batchesOf(stats.reports(clock), BATCH_SIZE)) {
      await yieldToClients(undefined, { signal });
      const replies = await report(batch, signal);
      replies.forEach((reply, index) => reply && stats.applyReply(batch[index]!, reply));
    }
  });

  function apply({ site, hasOwnPolicy, policy: { adaptation, heartbeat } }: SiteConfig, policy: CachePolicy): void {
    followsHome = site.replicaOf !== undefined && !hasOwnPolicy;
    const rules = new Map(policy.rules.filter(({ choices }) => choices).map((rule) => [rule.source, rule]));
    const intervalMs = rules.size > 0 ? durationMs(adaptation.interval) : Infinity;
    const windowMs = WINDOW_INTERVALS * intervalMs;
    adapted = intervalMs === Infinity ? undefined : policy;
    stats.configure(rules.size > 0 ? adaptation.maxDocuments : 1, windowMs / BURSTS_PER_WINDOW);
    selector.configure({ ...adaptation, windowMs, heartbeatMs: durationMs(heartbeat.interval), rules });
    reporting.every(intervalMs / REPORTS_PER_INTERVAL);
    adapting.every(intervalMs);
  }

  return {
    get observer() {
      return adapted && observeUpstream({ stats, purges: deps.purges, clock, policy: adapted });
    },
    reporting,
    adapting,

    choose(request, rule, isClient) {
      const { source, choices } = rule;
      const url = urlOf(request, rule);
      const counts = isClient && adapted !== undefined && !bypassOf(request, choices!.Ttl);
      const choice = counts ? stats.recordRequest(url, source, clock.nowMs()) : stats.choiceFor(url, source);
      return choice ? choices![choice] : rule;
    },

    prepare: ({ config }) => ({ commit: () => apply(config, deps.policy.current) }),

    async close() {
      await Promise.all([reporting.close(), adapting.close()]);
    },

    async explain(request) {
      const rule = deps.policy.current.ruleFor(request);
      if (!rule.choices) return undefined;
      const [explanation] = await explainAtOwner(
        [{ url: urlOf(request, rule), source: rule.source }],
        AbortSignal.timeout(3000),
      );
      return explanation ?? undefined;
    },
  };
}
