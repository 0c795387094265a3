import { durationMs } from "../../../crds/fields/units.ts";
import type { SiteConfig } from "../../../crds/rendered.ts";
import type { CacheRule } from "../../cache/policy.ts";
import type { Admission } from "../../filters/admission.ts";
import { Fields } from "../../http/fields.ts";
import { isProblem } from "../../http/local-response.ts";
import type { Request } from "../../http/request.ts";
import type { Component, Context } from "../../runtime/component.ts";
import { PeriodicTask } from "../../runtime/periodic-task.ts";
import type { Cache } from "../../serve/cache.ts";
import type { Entry, Store } from "../../store/store.ts";
import type { Upstream } from "../../upstream/upstream.ts";
import type { StrategyDependencies } from "../dependencies.ts";
import { openOwnerCall } from "../document-owners.ts";
import { countHeartbeats } from "../metrics.ts";
import { HeartbeatChecker } from "./checker.ts";
import { DirectoryWatcher } from "./directories.ts";
import { reportStoredCopies, type StoredCopy } from "./stored-copies.ts";

const BATCH_SIZE = 100;

export interface Invalidate extends Component {
  heartbeat: PeriodicTask;
  /** Resolves once its directories are watched. Call it after the pool has started, and before clients come. */
  start(): Promise<void>;
}

export interface InvalidateDependencies extends StrategyDependencies {
  store: Store;
  upstream: Upstream;
  cache: Pick<Cache, "ruleFor">;
  admission: Pick<Admission, "internal">;
}

/** How the home learns of the changes that nobody purges: by asking the origin, and by watching directories. */
export function createInvalidate({ clock, log, metrics }: Context, parts: InvalidateDependencies): Invalidate {
  const { store, upstream, purges, policy, cache, admission } = parts;
  let config: SiteConfig;
  let isRunning = false;

  function requestFor(url: string, headers: Fields): Request | undefined {
    const request = admission.internal({ url, headers });
    return isProblem(request) ? undefined : request;
  }

  const counts = countHeartbeats(metrics);
  const checker = new HeartbeatChecker({
    upstream,
    purges,
    clock,
    requestFor,
    policy,
    onFinding: counts.found,
  });
  const directories = new DirectoryWatcher(log, purges.submit);
  let standing = new Set<CacheRule>();

  const tell = openOwnerCall<StoredCopy, never>(parts, {
    name: "holdings.1",
    isForHome: () => config.site.replicaOf !== undefined,
    keep: (holdings) => checker.check(holdings).then(() => []),
  });

  function ruleOver(entry: Entry): CacheRule | undefined {
    const { rule } = entry.view ?? {};
    if (rule && standing.has(rule)) return rule;
    const request = requestFor(entry.key, Fields.none);
    return request && cache.ruleFor(request);
  }

  const heartbeat = new PeriodicTask(log, async (signal) => {
    const startMs = performance.now();
    // A second's worth at most, so that no call waits long behind the other replicas'.
    await reportStoredCopies(
      { store, purges, clock, ruleOver, tell },
      Math.min(BATCH_SIZE, checker.checksPerSecond),
      signal,
    );
    counts.took((performance.now() - startMs) / 1000);
  });

  function apply({ site, policy: spec }: SiteConfig): Promise<void> {
    const isUsed = policy.current.uses("Invalidate");
    standing = new Set(policy.current.rules.flatMap((rule) => (rule.choices ? Object.values(rule.choices) : rule)));
    checker.heartbeatMs = spec.offline ? Infinity : durationMs(spec.heartbeat.interval);
    checker.checksPerSecond = spec.heartbeat.maxChecksPerSecond;
    heartbeat.every(isUsed ? checker.heartbeatMs : Infinity);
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
