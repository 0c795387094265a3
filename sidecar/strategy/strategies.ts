import type { SiteConfig } from "../../crds/rendered.ts";
import type { CacheRule } from "../cache/policy.ts";
import type { Request } from "../http/request.ts";
import type { Component, Context } from "../runtime/component.ts";
import { type Adaptive, createAdaptive } from "./adaptive/adaptive.ts";
import type { StrategyDependencies } from "./dependencies.ts";
import { createInvalidate, type Invalidate } from "./invalidate/invalidate.ts";

export interface Strategies extends Component {
  adaptive: Adaptive;
  invalidate: Invalidate;
  /** Call it once the pool has started, and before clients come. */
  start(): Promise<void>;
}

/** The two strategies that need more than a lifetime. It must be configured after the cache, whose policy it reads. */
export function createStrategies(context: Context, given: Omit<StrategyDependencies, "ruleFor">): Strategies {
  function ruleFor(request: Request): CacheRule {
    const rule = given.policy().ruleFor(request);
    return rule.choices ? adaptive.choose(request, rule, false) : rule;
  }
  const adaptive = createAdaptive(context, { ...given, ruleFor });
  const invalidate = createInvalidate(context, { ...given, ruleFor, upstream: adaptive.upstream });
  let config: SiteConfig;
  let isRunning = false;

  return {
    adaptive,
    invalidate,

    prepare: (bundle) => ({
      commit() {
        ({ config } = bundle);
        adaptive.configure(config, given.policy());
        if (isRunning) void invalidate.configure(config, given.policy());
      },
    }),

    start() {
      isRunning = true;
      return invalidate.configure(config, given.policy());
    },

    async close() {
      isRunning = false;
      await Promise.all([invalidate.close(), adaptive.reporting.close(), adaptive.adapting.close()]);
    },
  };
}
