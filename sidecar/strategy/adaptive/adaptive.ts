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
import { batchesOf, type DocumentRef, openOwnerCall } from "../document-owners.ts";
import { countAdaptation } from "../metrics.ts";
import { AccessStats, type StatsReply, type StatsReport } from "./access-stats.ts";
import { observeUpstream } from "./observer.ts";
import { StrategySelector } from "./selector.ts";
import { RUNS_PER_WINDOW, WINDOW_INTERVALS } from "./timeline.ts";

/** A choice reaches a replica in the answer to its next report. */
export const REPORTS_PER_INTERVAL = 8;
const BATCH_SIZE = 200;

export interface Adaptive extends RuleSelector, Component {
  /** Notes how long upstream takes, and when documents change. It is off while nothing is being adapted. */
  readonly observer: Stage<Upstream> | undefined;
  reporting: PeriodicTask;
  adapting: PeriodicTask;

  /** Undefined if the request is not under Adaptive, or its keeper cannot be reached. */
  explain(request: Request): Promise<AdaptationExplanation | undefined>;
}

function urlOf({ keyBase, target }: Request, { key }: CacheRule): string {
  return keyBase + key.targetOf(target);
}

/** Every replica notes what it serves and reports to keepers, which replay it all and answer with their choices. */
export function createAdaptive({ clock, log, metrics }: Context, parts: StrategyDependencies): Adaptive {
  const notebook = new AccessStats();
  const adapter = new StrategySelector(clock);
  adapter.onSwitch = countAdaptation(metrics, () => adapter.census());
  let adapted: CachePolicy | undefined;
  let isGoverned = false;

  // A remote with a policy of its own adapts by itself.
  const isForHome = (): boolean => isGoverned;
  const report = openOwnerCall<StatsReport, StatsReply>(parts, {
    name: "adaptive-report.1",
    isForHome,
    keep: async (reports, site) => reports.map((each) => adapter.take(each, site, site === "")),
  });
  const ask = openOwnerCall<DocumentRef & { source: string }, AdaptationExplanation>(parts, {
    name: "adaptive-explain.1",
    isForHome,
    keep: async (asked) => asked.map(({ url, source }) => adapter.explain(url, source)),
  });

  const adapting = new PeriodicTask(log, (signal) => adapter.adapt(signal));
  const reporting = new PeriodicTask(log, async (signal) => {
    for (const batch of batchesOf(
      notebook.reports(() => clock.nowMs()),
      BATCH_SIZE,
    )) {
      await yieldToClients(undefined, { signal });
      const verdicts = await report(batch, signal);
      verdicts.forEach((verdict, index) => verdict && notebook.hear(batch[index]!, verdict));
    }
  });

  function apply({ site, hasOwnPolicy, policy: { adaptation, heartbeat } }: SiteConfig, policy: CachePolicy): void {
    isGoverned = site.replicaOf !== undefined && !hasOwnPolicy;
    const rules = new Map(policy.rules.filter(({ choices }) => choices).map((rule) => [rule.source, rule]));
    const intervalMs = rules.size > 0 ? durationMs(adaptation.interval) : Infinity;
    const windowMs = WINDOW_INTERVALS * intervalMs;
    adapted = intervalMs === Infinity ? undefined : policy;
    notebook.grainMs = windowMs / RUNS_PER_WINDOW;
    notebook.resize(rules.size > 0 ? adaptation.maxDocuments : 1);
    adapter.configure({ ...adaptation, windowMs, heartbeatMs: durationMs(heartbeat.interval), rules });
    reporting.every(intervalMs / REPORTS_PER_INTERVAL);
    adapting.every(intervalMs);
  }

  return {
    get observer() {
      return adapted && observeUpstream({ notebook, purges: parts.purges, clock, policy: adapted });
    },
    reporting,
    adapting,

    choose(request, rule, isClient) {
      const { source, choices } = rule;
      const url = urlOf(request, rule);
      const counts = isClient && adapted !== undefined && !bypassOf(request, choices!.Ttl);
      const choice = counts ? notebook.noteRequest(url, source, clock.nowMs()) : notebook.choiceFor(url, source);
      return choice ? choices![choice] : rule;
    },

    prepare: ({ config }) => ({ commit: () => apply(config, parts.policy.current) }),

    async close() {
      await Promise.all([reporting.close(), adapting.close()]);
    },

    async explain(request) {
      const rule = parts.policy.current.ruleFor(request);
      if (!rule.choices) return undefined;
      const [explanation] = await ask([{ url: urlOf(request, rule), source: rule.source }], AbortSignal.timeout(3000));
      return explanation ?? undefined;
    },
  };
}
