import { Gauge } from "prom-client";
import { replicaPolicySpec } from "../../crds/replica-policy.ts";
import { HIT } from "../cache/cache-status.ts";
import { bypassOf, lookupOf, type Lookup } from "../cache/lookup.ts";
import { compilePolicy, type Policy, type Rule } from "../cache/policy.ts";
import { isStatement, STATEMENT_RULE } from "../cache/statement.ts";
import { isTemplate } from "../cache/template.ts";
import type { Fields } from "../message/fields.ts";
import { problemResponse, type Problem } from "../message/local-response.ts";
import type { Request } from "../message/request.ts";
import type { Response } from "../message/response.ts";
import { UpstreamError, type Ask } from "../origin/upstream.ts";
import type { Context, Part } from "../part.ts";
import { ownedAs, type Lender } from "../pool/pool.ts";
import { asTemplate, Courier, deliverOwn, passOn } from "./deliver.ts";
import { explain, type Explanation } from "./explain.ts";
import { Fills } from "./fills.ts";
import { find, findAnywhere, type Found } from "./find.ts";
import { firstSliceOf } from "./first-slice.ts";
import { keep } from "./keep.ts";
import { lend } from "./lend.ts";
import type { Held, Parts } from "./parts.ts";
import { pass } from "./pass.ts";
import { relay, type Relayed } from "./relay.ts";
import { SLICE_FAILED, VersionChanged } from "./sliced.ts";
import { Slices } from "./slices.ts";
import { withinMemory } from "./transfers.ts";
import { Uncacheable } from "./uncacheable.ts";

export interface Cache extends Lender, Part {
  serve(request: Request): Response | Promise<Response>;
  explain(request: Request): Promise<Explanation>;
  /** Answers a remote site. */
  relay(request: Request, headers: Fields, fill: Ask["fill"]): Promise<Relayed>;
  policy(): Policy;
}

/** What the cache needs from the Adaptive strategy. */
export interface Chooser {
  /** Of the rule's choices, the one that holds for this document. A client's request joins its history. */
  choose(request: Request, rule: Rule, isClient: boolean): Rule;
}

export const NOT_STORED: Problem = {
  status: 504,
  reason: "only-if-cached",
  message: "The request takes only a stored copy, and there is none that may be used.",
  proxyError: "proxy_internal_response",
};

/** The path of a request through the cache: past it, from the store, or by a fill. */
export function createCache(context: Context, given: Omit<Parts, "clock" | "log">, chooser: Chooser): Cache {
  const { clock, log, metrics } = context;
  const { store, upstream } = given;
  let policy = compilePolicy(replicaPolicySpec.parse({}));

  const base = { ...given, upstream: withinMemory(upstream, store), clock, log };
  const filling = { ...base, slices: new Slices(base), uncacheable: new Uncacheable(clock) };
  const parts = { ...filling, fills: new Fills(filling), courier: new Courier(base, filling.slices), urlsOf };
  const { fills, courier } = parts;

  function ruleFor(request: Request, isClient: boolean): Rule {
    const rule = isStatement(request) ? STATEMENT_RULE : policy.ruleFor(request);
    return rule.choices ? chooser.choose(request, rule, isClient) : rule;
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

  function fromStore(lookup: Lookup, found: Found & Held, nowMs: number): Response | Promise<Response> {
    const { reuse } = found;
    store.touch(found.entry, nowMs, lookup.rule.removeUnusedAfterMs);
    if (reuse.use === "fresh") return courier.deliver({ held: found, lookup, trace: HIT, nowMs });
    if (reuse.reason === "stale-while-revalidate") fills.refresh(lookup, found);
    return courier.deliver({ held: found, lookup, trace: { result: "stale", reason: reuse.reason }, nowMs });
  }

  async function miss(lookup: Lookup, inMemory?: Found): Promise<Response> {
    const { request, directives } = lookup;
    const found = await findAnywhere(parts, lookup, inMemory);
    if (found.entry && found.reuse.use !== "validate") return fromStore(lookup, found, clock.nowMs());
    const problem = directives?.has("only-if-cached") ? NOT_STORED : upstream.loop(request);
    if (problem) return problemResponse(problem);

    const range = request.method === "GET" ? request.headers.get("range") : undefined;
    const obtained = await fills.obtain(lookup, found, "client", firstSliceOf(range, lookup.rule, store));
    if (obtained.is === "shared") return courier.deliver({ ...obtained, lookup, nowMs: clock.nowMs() });
    const response = deliverOwn(request, obtained.answer, obtained.trace);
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

  function urlsOf(host: string, target: string): string[] {
    return [...new Set([target, ...policy.rules.map(({ key }) => key.targetOf(target))])].map((each) => host + each);
  }

  new Gauge({
    name: "spindrift_fills_in_flight",
    help: "Fills that requests can join.",
    registers: [metrics],
    collect() {
      this.set(fills.status().fills);
    },
  });

  return {
    serve,
    urlsOf,
    status: () => fills.status(),
    explain: (request) => explain(parts, request, ruleFor(request, false)),
    policy: () => policy,
    relay: (request, headers, fill) => relay(parts, ruleFor(request, false), { request, headers, fill }),

    async lend({ key, request, range }, storedOnly) {
      const rule = ruleFor(request, false);
      const lookup = lookupOf(request, rule, upstream.partition(request));
      // For a moment after an edit, the two replicas may run different policies.
      if (bypassOf(request, rule) || lookup.key !== ownedAs(key) || upstream.loop(request)) return undefined;
      return lend(parts, { lookup, range, storedOnly, isSlice: key !== lookup.key }).catch((error: unknown) => {
        if (error instanceof VersionChanged || error instanceof UpstreamError) return undefined;
        throw error;
      });
    },

    adopt(entry) {
      // Its rule is not known until a request comes, so it gets the longest time that any rule allows.
      const removeUnusedAfterMs = Math.max(...policy.rules.map((rule) => rule.removeUnusedAfterMs));
      keep(parts, entry, { removeUnusedAfterMs, uncheckedMs: policy.uses("Invalidate") ? 0 : Infinity });
    },

    prepare({ config }) {
      const next = compilePolicy(config.policy, config.site.mode);
      return {
        commit() {
          policy = next;
          parts.uncacheable.clear();
        },
      };
    },
  };
}
