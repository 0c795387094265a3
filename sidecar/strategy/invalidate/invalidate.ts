import { durationMs } from "../../../crds/fields/units.ts";
import type { SiteConfig } from "../../../crds/rendered.ts";
import type { CacheRule } from "../../cache/policy.ts";
import type { Admission } from "../../filters/admission.ts";
import { Fields } from "../../http/fields.ts";
import { isProblem } from "../../http/local-response.ts";
import type { Request } from "../../http/request.ts";
import type { Component, Context } from "../../runtime/component.ts";
import { publishMetric } from "../../runtime/metrics.ts";
import { PeriodicTask } from "../../runtime/periodic-task.ts";
import type { Cache } from "../../serve/cache.ts";
import type { Entry, Store } from "../../store/store.ts";
import type { Upstream } from "../../upstream/upstream.ts";
import type { StrategyDependencies } from "../dependencies.ts";
import { registerOwnerCall } from "../document-owners.ts";
import { HeartbeatChecker } from "./checker.ts";
import { DirectoryWatcher } from "./directories.ts";
import { reportStoredCopies, type StoredCopy } from "./stored-copies.ts";

const BATCH_SIZE = 100;

export interface Invalidate extends Component {
  heartbeat: PeriodicTask;
  /** Resolves once its directories are watched. Call it after the pool has started, and before clients come. */
  start(): Promise<void>;
}

interface InvalidateDependencies extends StrategyDependencies {
  store: Store;
  upstream: Upstream;
  cache: Pick<Cache, "ruleFor">;
  admission: Pick<Admission, "internal">;
}

/** How the home learns of the changes that nobody purges: by asking the origin, and by watching directories. */
export function createInvalidate(context: Context, deps: InvalidateDependencies): Invalidate {
  const { clock, log, metrics } = context;
  const { store, upstream, purges, policy, cache, admission } = deps;
  let config: SiteConfig;
  let isRunning = false;

  function requestFor(url: string, headers: Fields): Request | undefined {
    const request = admission.internal({ url, headers });
    return isProblem(request) ? undefined : request;
  }

  let heartbeatSeconds = 0;
  const help = "How long it last took to have all of this replica's documents checked.";
  publishMetric(metrics, "spindrift_heartbeat_duration_seconds", help, () => heartbeatSeconds);
  const checker = new HeartbeatChecker(context, { upstream, purges, requestFor, policy });
  const directories = new DirectoryWatcher(log, purges.submit);
  let currentRules = new Set<CacheRule>();

  const report = registerOwnerCall<StoredCopy, never>(deps, {
    name: "holdings.1",
    isForHome: () => config.site.replicaOf !== undefined,
    handle: (copies) => checker.check(copies).then(() => []),
  });

  function ruleOf(entry: Entry): CacheRule | undefined {
    const { rule } = entry.view ?? {};
    if (rule && currentRules.has(rule)) return rule;
    const request = requestFor(entry.key, Fields.none);
    return request && cache.ruleFor(request);
  }

  const heartbeat = new PeriodicTask(log, async (signal) => {
    const startMs = performance.now();
    // At most a second's worth of checks, so that no call waits long behind the other replicas'.
    const batchSize = Math.min(BATCH_SIZE, config.policy.heartbeat.maxChecksPerSecond);
    await reportStoredCopies({ store, purges, clock, ruleOf, report }, batchSize, signal);
    heartbeatSeconds = (performance.now() - startMs) / 1000;
  });

  function apply({ site, policy: spec }: SiteConfig): Promise<void> {
    const isUsed = policy.current.uses("Invalidate");
    currentRules = new Set(policy.current.rules.flatMap((rule) => (rule.choices ? Object.values(rule.choices) : rule)));
    const heartbeatMs = spec.offline ? Infinity : durationMs(spec.heartbeat.interval);
    checker.configure(heartbeatMs, spec.heartbeat.maxChecksPerSecond);
    heartbeat.every(isUsed ? heartbeatMs : Infinity);
    return directories.watch(isUsed ? (site.origins ?? []) : []);
  }

  return {
    heartbeat,

    prepare: (bundle) => ({
      commit() {
        ({ config } = bundle);
        if (isRunning) void apply(config);
      },
    }),

    start() {
      isRunning = true;
      return apply(config);
    },

    async close() {
      isRunning = false;
      checker.close();
      await Promise.all([heartbeat.close(), directories.close()]);
    },
  };
}
