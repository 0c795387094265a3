import { HIT } from "../cache/cache-status.ts";
import type { CurrentPolicy } from "../cache/current-policy.ts";
import { bypassOf, type Lookup, lookupOf } from "../cache/lookup.ts";
import type { CacheRule } from "../cache/policy.ts";
import { isStatement, STATEMENT_RULE } from "../cache/statement.ts";
import { isTemplate } from "../cache/template.ts";
import type { Fields } from "../http/fields.ts";
import { type Problem, problemResponse } from "../http/local-response.ts";
import type { Request } from "../http/request.ts";
import type { Response } from "../http/response.ts";
import { ownershipKey, type PeerSource } from "../pool/pool.ts";
import type { Component, Context } from "../runtime/component.ts";
import { publishGauge } from "../runtime/metrics.ts";
import type { LoopDetection } from "../upstream/loop-detection.ts";
import { UpstreamError, type UpstreamRequest } from "../upstream/upstream.ts";
import { asTemplate, deliverUnshared, Delivery, passOn } from "./deliver.ts";
import type { CachedResponse, ServeDependencies } from "./dependencies.ts";
import { explainLookup, type LookupExplanation } from "./explain.ts";
import { Coalescer } from "./fill/coalescer.ts";
import { HitForMiss } from "./fill/hit-for-miss.ts";
import { storeEntry } from "./fill/store-entry.ts";
import { find, findAnywhere, type LookupResult } from "./lookup.ts";
import { pass } from "./pass.ts";
import { servePeer } from "./serve-peer.ts";
import { type RemoteFetchResult, serveRemote } from "./serve-remote.ts";
import { firstSliceOf } from "./slices/first-slice.ts";
import { SLICE_FAILED, VersionChanged } from "./slices/sliced-object.ts";
import { Slices } from "./slices/slices.ts";

export interface Cache extends PeerSource, Component {
  serve(request: Request): Response | Promise<Response>;
  explain(request: Request): Promise<LookupExplanation>;
  /** Answers a remote site. */
  serveRemote(request: Request, headers: Fields, fill: UpstreamRequest["fill"]): Promise<RemoteFetchResult>;
  /** The rule for a request that is no client's, with Adaptive's choice made. */
  ruleFor(request: Request): CacheRule;
}

/** What the cache needs from the Adaptive strategy. */
export interface RuleSelector {
  /** Of the rule's choices, the one that holds for this document. A client's request joins its history. */
  choose(request: Request, rule: CacheRule, isClient: boolean): CacheRule;
}

export const NOT_STORED: Problem = {
  status: 504,
  reason: "only-if-cached",
  message: "The request takes only a stored copy, and there is none that may be used.",
  proxyError: "proxy_internal_response",
};

export interface CacheDependencies extends Omit<ServeDependencies, "clock" | "log"> {
  policy: CurrentPolicy;
  adaptive: RuleSelector;
  loops: Pick<LoopDetection, "check">;
}

/** The path of a request through the cache: past it, from the store, or by a fill. */
export function createCache({ clock, log, metrics }: Context, dependencies: CacheDependencies): Cache {
  const { store, upstream, policy, adaptive, loops } = dependencies;
  const base = { ...dependencies, clock, log };
  const filling = { ...base, slices: new Slices(base), uncacheable: new HitForMiss(clock) };
  const parts = {
    ...filling,
    fills: new Coalescer(filling),
    courier: new Delivery(base, filling.slices),
    urlsOf: policy.urlsOf,
  };
  const { fills, courier } = parts;

  function ruleFor(request: Request, isClient: boolean): CacheRule {
    const rule = isStatement(request) ? STATEMENT_RULE : policy.current.ruleFor(request);
    return rule.choices ? adaptive.choose(request, rule, isClient) : rule;
  }

  function serve(request: Request): Response | Promise<Response> {
    const rule = ruleFor(request, true);
    const bypass = bypassOf(request, rule);
    if (bypass) return pass(parts, request, rule, bypass);
    const lookup = lookupOf(request, rule, upstream.partition(request));
    const nowMs = clock.nowMs();
    const found = find(parts, store.variants(lookup.key), lookup, nowMs);
    const response =
      found.entry && found.reuse.use !== "validate" ? fromStore(lookup, found, nowMs) : miss(lookup, found);
    return response instanceof Promise ? response.catch((error: unknown) => recover(lookup, error, 1)) : response;
  }

  function fromStore(
    lookup: Lookup,
    found: LookupResult & CachedResponse,
    nowMs: number,
  ): Response | Promise<Response> {
    const { reuse } = found;
    store.touch(found.entry, nowMs, lookup.rule.removeUnusedAfterMs);
    if (reuse.use === "fresh") return courier.deliver({ held: found, lookup, trace: HIT, nowMs });
    if (reuse.reason === "stale-while-revalidate") fills.refresh(lookup, found);
    return courier.deliver({ held: found, lookup, trace: { result: "stale", reason: reuse.reason }, nowMs });
  }

  async function miss(lookup: Lookup, inMemory?: LookupResult): Promise<Response> {
    const { request, directives } = lookup;
    const found = await findAnywhere(parts, lookup, inMemory);
    if (found.entry && found.reuse.use !== "validate") return fromStore(lookup, found, clock.nowMs());
    const problem = directives?.has("only-if-cached") ? NOT_STORED : loops.check(request);
    if (problem) return problemResponse(problem);

    const range = request.method === "GET" ? request.headers.get("range") : undefined;
    const obtained = await fills.obtain(lookup, found, "client", firstSliceOf(range, lookup.rule, store));
    if (obtained.is === "shared") return courier.deliver({ ...obtained, lookup, nowMs: clock.nowMs() });
    const response = deliverUnshared(request, obtained.answer, obtained.trace);
    return isTemplate(lookup.rule.esi, obtained.answer.response.headers) ? asTemplate(response) : response;
  }

  /**
   * The first slice of a response could not be had. If the object has changed, its new version is fetched. If that goes
   * the same way, the origin does not give slices, and is asked for the client's own range.
   */
  async function recover(lookup: Lookup, error: unknown, failures: number): Promise<Response> {
    if (error instanceof VersionChanged && failures <= 2) {
      if (failures === 2) parts.uncacheable.mark(lookup, "no-slices");
      return miss(lookup).catch((again: unknown) => recover(lookup, again, failures + 1));
    }
    const problem =
      error instanceof UpstreamError ? error.problem : error instanceof VersionChanged ? SLICE_FAILED : undefined;
    if (!problem) throw error;
    return passOn(problemResponse(problem), { result: "error", reason: problem.reason, fwd: "partial" });
  }

  publishGauge(metrics, "spindrift_fills_in_flight", "Fills that requests can join.", (gauge) =>
    gauge.set(fills.status().fills),
  );

  return {
    serve,
    status: () => fills.status(),
    explain: (request) => explainLookup(parts, request, ruleFor(request, false)),
    ruleFor: (request) => ruleFor(request, false),
    serveRemote: (request, headers, fill) => serveRemote(parts, ruleFor(request, false), { request, headers, fill }),

    async servePeer({ key, request, range }, storedOnly) {
      const rule = ruleFor(request, false);
      const lookup = lookupOf(request, rule, upstream.partition(request));
      // For a moment after an edit, the two replicas may run different policies.
      if (bypassOf(request, rule) || lookup.key !== ownershipKey(key) || loops.check(request)) return undefined;
      return servePeer(parts, { lookup, range, storedOnly, isSlice: key !== lookup.key }).catch((error: unknown) => {
        if (error instanceof VersionChanged || error instanceof UpstreamError) return undefined;
        throw error;
      });
    },

    storeHandedOver(entry) {
      // Its rule is not known until a request comes, so it gets the longest time that any rule allows.
      const removeUnusedAfterMs = Math.max(...policy.current.rules.map((rule) => rule.removeUnusedAfterMs));
      storeEntry(parts, entry, { removeUnusedAfterMs, uncheckedMs: policy.current.uses("Invalidate") ? 0 : Infinity });
    },

    prepare: () => ({ commit: () => parts.uncacheable.clear() }),
  };
}
