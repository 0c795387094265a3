import { durationMs } from "../../../../crds/fields/units.ts";
import type { SiteConfig } from "../../../../crds/rendered.ts";
import type { Policy, Rule } from "../../../cache/policy.ts";
import type { View } from "../../../cache/view.ts";
import { Fields } from "../../../message/fields.ts";
import type { Context } from "../../../part.ts";
import type { Entry } from "../../../store/store.ts";
import { openTopic } from "../keepers.ts";
import { countHeartbeats } from "../metrics.ts";
import type { StrategyParts } from "../parts.ts";
import { Routine } from "../routine.ts";
import { Checker } from "./checker.ts";
import { Directories } from "./directories.ts";
import { type Holding, nameHoldings } from "./holdings.ts";

const BATCH_SIZE = 100;

export interface Invalidate {
  heartbeat: Routine;
  /** Resolves once its directories are watched. Call it only after the pool has started. */
  configure(config: SiteConfig, policy: Policy): Promise<void>;
  close(): Promise<void>;
}

/** How the home learns of the changes that nobody purges: by asking the origin, and by watching directories. */
export function createInvalidate({ clock, log, metrics }: Context, parts: StrategyParts): Invalidate {
  const { store, upstream, requestFor } = parts;
  const { purges, submit } = parts.pool;
  const counts = countHeartbeats(metrics);
  const checker = new Checker({ upstream, purges, clock, requestFor, policy: parts.policy, onFinding: counts.found });
  const directories = new Directories(log, submit);
  let standing = new Set<Rule>();

  const tell = openTopic<Holding, never>(parts, {
    name: "holdings.1",
    isForHome: () => parts.links.settings.replicaOf !== undefined,
    keep: (holdings) => checker.check(holdings).then(() => []),
  });

  function ruleOver(entry: Entry): Rule | undefined {
    const { rule } = (entry.view as View | undefined) ?? {};
    if (rule && standing.has(rule)) return rule;
    const request = requestFor(entry.key, Fields.none);
    return request && parts.ruleFor(request);
  }

  const heartbeat = new Routine(log, async (signal) => {
    const startMs = performance.now();
    // A second's worth at most, so that no call waits long behind the other replicas'.
    await nameHoldings({ store, purges, clock, ruleOver, tell }, Math.min(BATCH_SIZE, checker.checksPerSecond), signal);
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
