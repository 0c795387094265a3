import { durationMs } from "../../../crds/fields/units.ts";
import type { SiteConfig } from "../../../crds/rendered.ts";
import type { CachePolicy, CacheRule } from "../../cache/policy.ts";
import type { EntryView } from "../../cache/view.ts";
import { Fields } from "../../http/fields.ts";
import type { Context } from "../../runtime/component.ts";
import { PeriodicTask } from "../../runtime/periodic-task.ts";
import type { Entry } from "../../store/store.ts";
import type { StrategyDependencies } from "../dependencies.ts";
import { openOwnerCall } from "../document-owners.ts";
import { countHeartbeats } from "../metrics.ts";
import { HeartbeatChecker } from "./checker.ts";
import { DirectoryWatcher } from "./directories.ts";
import { reportStoredCopies, type StoredCopy } from "./stored-copies.ts";

const BATCH_SIZE = 100;

export interface Invalidate {
  heartbeat: PeriodicTask;
  /** Resolves once its directories are watched. Call it only after the pool has started. */
  configure(config: SiteConfig, policy: CachePolicy): Promise<void>;
  close(): Promise<void>;
}

/** How the home learns of the changes that nobody purges: by asking the origin, and by watching directories. */
export function createInvalidate({ clock, log, metrics }: Context, parts: StrategyDependencies): Invalidate {
  const { store, upstream, requestFor } = parts;
  const { purges, submit } = parts.pool;
  const counts = countHeartbeats(metrics);
  const checker = new HeartbeatChecker({
    upstream,
    purges,
    clock,
    requestFor,
    policy: parts.policy,
    onFinding: counts.found,
  });
  const directories = new DirectoryWatcher(log, submit);
  let standing = new Set<CacheRule>();

  const tell = openOwnerCall<StoredCopy, never>(parts, {
    name: "holdings.1",
    isForHome: () => parts.links.settings.replicaOf !== undefined,
    keep: (holdings) => checker.check(holdings).then(() => []),
  });

  function ruleOver(entry: Entry): CacheRule | undefined {
    const { rule } = (entry.view as EntryView | undefined) ?? {};
    if (rule && standing.has(rule)) return rule;
    const request = requestFor(entry.key, Fields.none);
    return request && parts.ruleFor(request);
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

  return {
    heartbeat,

    configure({ site, policy: spec }, policy) {
      const isUsed = policy.uses("Invalidate");
      standing = new Set(policy.rules.flatMap((rule) => (rule.choices ? Object.values(rule.choices) : rule)));
      checker.heartbeatMs = spec.offline ? Infinity : durationMs(spec.heartbeat.interval);
      checker.checksPerSecond = spec.heartbeat.maxChecksPerSecond;
      heartbeat.every(isUsed ? checker.heartbeatMs : Infinity);
      return directories.watch(isUsed ? (site.origins ?? []) : []);
    },

    async close() {
      checker.close();
      await Promise.all([heartbeat.close(), directories.close()]);
    },
  };
}
