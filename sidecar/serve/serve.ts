import { type CacheOutcome, HIT } from "../cache/cache-status.ts";
import { bypassOf, type Lookup, lookupOf } from "../cache/lookup.ts";
import type { CacheRule } from "../cache/policy.ts";
import type { BypassReason } from "../cache/reasons.ts";
import { capabilityOf, isTemplate } from "../cache/template.ts";
import { type Problem, problemResponse } from "../http/local-response.ts";
import type { Request } from "../http/request.ts";
import type { Response } from "../http/response.ts";
import { andThen, type MaybePromise } from "../runtime/maybe-promise.ts";
import type { LoopDetection } from "../upstream/loop-detection.ts";
import { asTemplate, type Delivery } from "./deliver.ts";
import { deliverUnshared, withCacheStatus } from "./deliver-unshared.ts";
import type { ServeDependencies } from "./dependencies.ts";
import type { Coalescer } from "./fill/coalescer.ts";
import type { HitForMiss } from "./fill/hit-for-miss.ts";
import { findEntry, findInAnyTier, type Hit, isHit, type LookupResult } from "./lookup.ts";
import type { PassUpstream } from "./pass.ts";
import { firstSliceOf, sliceProblemOf, VersionChanged } from "./slices/sliced-object.ts";

export const NOT_STORED: Problem = {
  status: 504,
  reason: "only-if-cached",
  message: "The request takes only a stored copy, and there is none that may be used.",
  proxyError: "proxy_internal_response",
};

interface ServeSteps {
  passUpstream: PassUpstream;
  coalescer: Coalescer;
  delivery: Delivery;
  hitForMiss: HitForMiss;
  loops: Pick<LoopDetection, "check">;
}

/**
 * The client side of the cache. A hit in memory is answered without a promise.
 *
 *   receive -> pass
 *           -> hit ----------------------------> deliver
 *           -> miss -> hit, on disk -----------> deliver
 *                   -> coalescer -> fill ------> deliver, or restart if a slice fails
 */
export function createServe(
  deps: ServeDependencies,
  { passUpstream, coalescer, delivery, hitForMiss, loops }: ServeSteps,
): (request: Request, rule: CacheRule) => MaybePromise<Response> {
  const { store, upstream, clock } = deps;

  function receive(request: Request, rule: CacheRule): MaybePromise<Response> {
    const bypass = bypassOf(request, rule);
    if (bypass) return pass(request, rule, bypass);
    const lookup = lookupOf(request, rule, upstream.partition(request));
    const nowMs = clock.nowMs();
    const found = findEntry(deps, store.variants(lookup.key), lookup, nowMs);
    const response = isHit(found) ? hit(lookup, found, nowMs) : miss(lookup, found);
    return response instanceof Promise ? response.catch((error: unknown) => restart(lookup, error, 1)) : response;
  }

  async function pass(request: Request, rule: CacheRule, reason: BypassReason): Promise<Response> {
    let headers = request.upstreamHeaders();
    if (rule.esi.mode !== "Never") headers = headers.set("Surrogate-Capability", capabilityOf(rule.esi));
    const { response, problem } = await passUpstream(request, rule, headers);
    const fwd = reason === "method" ? "method" : "bypass";
    const outcome: CacheOutcome = problem
      ? { result: "error", reason: problem.reason, fwd }
      : { result: "pass", reason, fwd, fwdStatus: response.status, neighbour: response.neighbour };
    const passed = withCacheStatus(response, outcome);
    return isTemplate(rule.esi, response.headers) ? asTemplate(passed) : passed;
  }

  function hit(lookup: Lookup, cached: Hit, nowMs: number): MaybePromise<Response> {
    const { reuse } = cached;
    store.touch(cached.entry, nowMs, lookup.rule.removeUnusedAfterMs);
    if (reuse.use === "fresh") return delivery.deliver({ cached, lookup, outcome: HIT, nowMs });
    if (reuse.reason === "stale-while-revalidate") coalescer.refresh(lookup, cached);
    return delivery.deliver({ cached, lookup, outcome: { result: "stale", reason: reuse.reason }, nowMs });
  }

  async function miss(lookup: Lookup, inMemory?: LookupResult): Promise<Response> {
    const { request, rule, directives } = lookup;
    const found = await findInAnyTier(deps, lookup, inMemory);
    if (isHit(found)) return hit(lookup, found, clock.nowMs());
    const problem = directives?.has("only-if-cached") ? NOT_STORED : loops.check(request);
    if (problem) return problemResponse(problem);

    const range = request.method === "GET" ? request.headers.get("range") : undefined;
    const result = await coalescer.fetch(lookup, found, "client", firstSliceOf(range, rule, store));
    if (result.is === "shared") return delivery.deliver({ ...result, lookup, nowMs: clock.nowMs() });
    const response = deliverUnshared(request, result.fetched, result.outcome);
    return isTemplate(rule.esi, result.fetched.response.headers) ? andThen(response, asTemplate) : response;
  }

  /**
   * Handles a failure to get the first slice of a response. If the object has changed, its new version is fetched. If
   * that fails too, the origin does not give slices, and is asked for the client's own range.
   */
  async function restart(lookup: Lookup, error: unknown, failures: number): Promise<Response> {
    if (error instanceof VersionChanged && failures <= 2) {
      if (failures === 2) hitForMiss.mark(lookup, "no-slices");
      return miss(lookup).catch((again: unknown) => restart(lookup, again, failures + 1));
    }
    const problem = sliceProblemOf(error);
    if (!problem) throw error;
    return withCacheStatus(problemResponse(problem), { result: "error", reason: problem.reason, fwd: "partial" });
  }

  return receive;
}
