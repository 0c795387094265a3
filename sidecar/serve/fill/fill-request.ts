import type { CacheOutcome } from "../../cache/cache-status.ts";
import { CONDITIONAL_FIELDS, type Lookup } from "../../cache/lookup.ts";
import type { MissReason, UncacheableReason } from "../../cache/reasons.ts";
import { allowsStaleIfError, isOriginError } from "../../cache/reuse.ts";
import { conditionsFor } from "../../cache/validation.ts";
import { ifRangeHolds, validatorsOf } from "../../http/conditions.ts";
import { Fields } from "../../http/fields.ts";
import type { Outcome, Response } from "../../http/response.ts";
import type { Store } from "../../store/store.ts";
import type { CachedResponse, ServeDependencies } from "../dependencies.ts";
import type { FetchOptions, FetchResult } from "./fetch.ts";

/** A request's trip upstream for an entry, which Varnish calls a backend fetch. */
export interface FillRequest {
  lookup: Lookup;
  /** Who waits for it. Nobody waits for the `refresh` of a copy that has been served stale. */
  requester: "client" | "peer" | "remote" | "refresh";
  /** The stored copy that cannot be used as it is. */
  stale: CachedResponse | undefined;
  reason: MissReason;
  /** The Range to send, which for a client is the slice that holds the start of its own. */
  range: string | undefined;
  peers: FetchOptions["peers"];
  /** Set when the URL is known to be uncacheable. The request then goes upstream as the client made it. */
  hitForMiss?: UncacheableReason;
  inFlight?: FetchOptions["inFlight"];
}

/** What a fill gives: a response that other requests may have too, or one for its own request alone. */
export type FillResult =
  | { is: "shared"; cached: CachedResponse; outcome: CacheOutcome; personal?: Fields }
  | { is: "unshared"; fetched: FetchResult; outcome: CacheOutcome };

const FORWARDED_AS: Record<MissReason, CacheOutcome["fwd"]> = {
  cold: "uri-miss",
  purged: "uri-miss",
  vary: "vary-miss",
  expired: "stale",
  unproven: "stale",
  unchecked: "stale",
  "client-directive": "request",
};

export function fillOutcome(fill: FillRequest, result: Outcome["result"], more: Partial<CacheOutcome>): CacheOutcome {
  const { reason, stale } = fill;
  return { result, reason, fwd: stale && reason === "purged" ? "stale" : FORWARDED_AS[reason], ...more };
}

/** The stale copy, if it may be served in place of a response with this status. */
export function staleIfError(
  { purges, clock }: ServeDependencies,
  fill: FillRequest,
  status: number,
  fwdStatus?: number,
): FillResult | undefined {
  const { stale, lookup } = fill;
  if (!stale || !isOriginError(status)) return undefined;
  const purgeStatus = purges.statusOf(stale.entry);
  // A heartbeat that found the origin down would have left the copy in use too.
  const isStillFresh = fill.reason === "unchecked" && purgeStatus === "valid";
  if (!isStillFresh && !allowsStaleIfError(stale.view, lookup, purgeStatus, clock.nowMs())) return undefined;
  return { is: "shared", cached: stale, outcome: fillOutcome(fill, "stale", { reason: "stale-if-error", fwdStatus }) };
}

/** Pins the stale copy during a wait, and no longer, or its body would count twice beside the entry that renews it. */
export function pinningStale<Result>(store: Store, { stale }: FillRequest, wait: Promise<Result>): Promise<Result> {
  return stale ? wait.finally(store.pin(stale.entry)) : wait;
}

/** Whether a client's HEAD goes upstream as a HEAD. With nothing stored it becomes a GET, which fills the entry. */
export function staysHead({ lookup, requester, stale, hitForMiss }: FillRequest): boolean {
  return requester === "client" && lookup.request.method === "HEAD" && (stale ?? hitForMiss) !== undefined;
}

export function fetchOptionsOf(fill: FillRequest): FetchOptions {
  const { lookup, requester, stale, range, peers, hitForMiss, inFlight } = fill;
  const { request, key } = lookup;
  const method = staysHead(fill) ? "HEAD" : "GET";
  const options: FetchOptions = { method, key, range, peers: method === "HEAD" ? "skip" : peers, inFlight };
  if (stale) options.conditions = conditionsFor(new Fields(stale.entry.head));
  if (requester !== "client") return options;
  options.onInterim = (status, headers) => request.interim(status, headers);
  if (hitForMiss && !stale) {
    const isCondition = (name: string): boolean => name !== "range" && CONDITIONAL_FIELDS.includes(name);
    options.conditions = request.upstreamHeaders().filter(isCondition);
    options.range = request.headers.get("range");
    options.signal = request.signal;
  }
  return options;
}

/** Whether a range in the response is the one that was wanted. Only hit-for-miss sends a client's If-Range upstream. */
export function isWantedRange(fill: FillRequest, sentRange: string | undefined, response: Response): boolean {
  const { headers } = fill.lookup.request;
  if (fill.requester !== "client" || (fill.hitForMiss && !fill.stale)) return true;
  return sentRange === headers.get("range") && ifRangeHolds(headers, validatorsOf(response.headers));
}
