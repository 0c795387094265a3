import type { CurrentPolicy } from "../cache/current-policy.ts";
import { bypassOf, lookupOf } from "../cache/lookup.ts";
import type { CacheRule } from "../cache/policy.ts";
import { isStatement, STATEMENT_RULE } from "../cache/statement.ts";
import type { Fields } from "../http/fields.ts";
import type { Handler, Request } from "../http/request.ts";
import { ownershipKey, type PeerSource } from "../pool/pool.ts";
import type { Component, Context } from "../runtime/component.ts";
import { publishMetric } from "../runtime/metrics.ts";
import type { LoopDetection } from "../upstream/loop-detection.ts";
import type { UpstreamRequest } from "../upstream/upstream.ts";
import { Delivery } from "./deliver.ts";
import type { ServeDependencies } from "./dependencies.ts";
import { explainLookup, type LookupExplanation } from "./explain.ts";
import { Coalescer } from "./fill/coalescer.ts";
import { createFill } from "./fill/fill.ts";
import { HitForMiss } from "./fill/hit-for-miss.ts";
import { storeEntry } from "./fill/store-entry.ts";
import { createPass } from "./pass.ts";
import { createServe } from "./serve.ts";
import { createServeCopy } from "./serve-peer.ts";
import { createServeRemote, type RemoteFetchResult } from "./serve-remote.ts";
import { Slices } from "./slices/slices.ts";

export interface Cache extends PeerSource, Component {
  serve: Handler;
  explain(request: Request): Promise<LookupExplanation>;
  /** Answers a remote site. */
  serveRemote(request: Request, headers: Fields, fill: UpstreamRequest["fill"]): Promise<RemoteFetchResult>;
  /** The rule for a request that does not come from a client, with Adaptive's choice made. */
  ruleFor(request: Request): CacheRule;
}

/** What the cache needs from the Adaptive strategy. */
export interface RuleSelector {
  /** Picks the one of the rule's choices that holds for this document. A client's request is added to its history. */
  choose(request: Request, rule: CacheRule, isClient: boolean): CacheRule;
}

interface CacheDependencies extends Omit<ServeDependencies, "clock" | "log"> {
  policy: CurrentPolicy;
  adaptive: RuleSelector;
  loops: Pick<LoopDetection, "check">;
}

/** Wires the cache. `serve.ts` is the state machine of the client side, and `fill/fill.ts` that of the upstream side. */
export function createCache(
  { clock, log, metrics }: Context,
  { store, upstream, purges, peers, policy, adaptive, loops }: CacheDependencies,
): Cache {
  const deps: ServeDependencies = { store, upstream, purges, peers, clock, log };
  const hitForMiss = new HitForMiss(clock);
  const slices = new Slices(deps);
  const coalescer = new Coalescer(deps, hitForMiss, createFill(deps, hitForMiss, slices));
  const delivery = new Delivery(deps, slices);
  const passUpstream = createPass(deps, policy);
  const serve = createServe(deps, { passUpstream, coalescer, delivery, hitForMiss, loops });
  const serveCopy = createServeCopy(deps, { coalescer, delivery, slices });
  const serveRemote = createServeRemote(deps, { passUpstream, serveCopy, loops });

  function ruleFor(request: Request, isClient = false): CacheRule {
    const rule = isStatement(request) ? STATEMENT_RULE : policy.current.ruleFor(request);
    return rule.choices ? adaptive.choose(request, rule, isClient) : rule;
  }

  publishMetric(metrics, "spindrift_fills_in_flight", "Fills that requests can join.", () => coalescer.status().fills);

  return {
    serve: (request) => serve(request, ruleFor(request, true)),
    serveRemote: (request, headers, fill) => serveRemote(request, ruleFor(request), { headers, fill }),

    async servePeer({ key, request, range }, storedOnly) {
      const rule = ruleFor(request);
      const lookup = lookupOf(request, rule, upstream.partition(request));
      // For a moment after an edit, the two replicas may run different policies.
      if (bypassOf(request, rule) || lookup.key !== ownershipKey(key) || loops.check(request)) return undefined;
      return serveCopy({ lookup, range, storedOnly, isSlice: key !== lookup.key });
    },

    storeHandedOver(entry) {
      // Its rule is not known until a request comes, so it gets the longest time that any rule allows.
      const removeUnusedAfterMs = Math.max(...policy.current.rules.map((rule) => rule.removeUnusedAfterMs));
      storeEntry(deps, entry, { removeUnusedAfterMs, uncheckedMs: policy.current.uses("Invalidate") ? 0 : Infinity });
    },

    explain: (request) => explainLookup(deps, hitForMiss, request, ruleFor(request)),
    ruleFor: (request) => ruleFor(request),
    status: () => coalescer.status(),
    prepare: () => ({ commit: () => hitForMiss.clear() }),
  };
}
