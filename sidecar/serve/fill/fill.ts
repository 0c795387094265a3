import type { CacheOutcome } from "../../cache/cache-status.ts";
import { decideFill, type FillFacts } from "../../cache/fill-decision.ts";
import type { UncacheableReason } from "../../cache/reasons.ts";
import { isOriginError } from "../../cache/reuse.ts";
import { confirms, describes, updatedFields } from "../../cache/validation.ts";
import { Fields } from "../../http/fields.ts";
import { discard, type Response } from "../../http/response.ts";
import type { MaybePromise } from "../../runtime/maybe-promise.ts";
import type { Entry } from "../../store/store.ts";
import type { CachedResponse, ServeDependencies } from "../dependencies.ts";
import { slicedOf } from "../slices/sliced-object.ts";
import type { Slices } from "../slices/slices.ts";
import { draftOf, draftOfFill, type FillDraft } from "./draft.ts";
import { fetchFromPoolOrOrigin, type FetchOptions, type FetchResult } from "./fetch.ts";
import {
  fetchOptionsOf,
  fillOutcome,
  type FillRequest,
  type FillResult,
  isWantedRange,
  pinningStale,
  staleIfError,
} from "./fill-request.ts";
import type { HitForMiss } from "./hit-for-miss.ts";
import { collectBody, storeEntry } from "./store-entry.ts";

export type RunFill = (fill: FillRequest) => Promise<FillResult>;

/** Whether a 304, or the response to a HEAD, shows that the stale copy is still current. */
function confirmsStale(response: Response, { entry, view }: CachedResponse): boolean {
  const headers = new Fields(entry.head);
  if (response.status === 304) return confirms(response.headers, headers);
  const length = view.notes.sliced?.length ?? entry.body.length;
  return response.status === entry.status && describes(response, { headers, length });
}

/**
 * The upstream side of the cache. It fetches once, or again where the first response turns out to be of no use.
 *
 *   fetch -> an error: the stale copy if it may be served, or else the error
 *         -> the stale copy is confirmed -> revalidated
 *         -> a new response -> decideFill -> store, pass or refetch
 */
export function createFill(deps: ServeDependencies, hitForMiss: HitForMiss, slices: Slices): RunFill {
  const { store, purges, clock } = deps;

  async function fetch(fill: FillRequest): Promise<FillResult> {
    const { lookup, stale } = fill;
    const options = fetchOptionsOf(fill);
    const fetched = await pinningStale(store, fill, fetchFromPoolOrOrigin(deps, lookup, options));
    const { response, problem } = fetched;
    if (problem || isOriginError(response.status)) {
      const failure = failed(fill, fetched);
      if (failure) return failure;
    }
    const isValidation = stale && (response.status === 304 || options.method === "HEAD");
    if (isValidation && confirmsStale(response, stale)) return revalidated(fill, stale, fetched);
    if (stale && response.status === 304) {
      // The 304 is about another version than the stored one.
      discard(response);
      store.delete(stale.entry);
      return fetch({ ...fill, stale: undefined, peers: "skip" });
    }
    return received(fill, options, fetched);
  }

  /** Undefined when the origin's error is to be treated as any other response, and so may be cached. */
  function failed(fill: FillRequest, fetched: FetchResult): FillResult | undefined {
    const { response, problem } = fetched;
    const substitute = staleIfError(deps, fill, response.status, problem ? undefined : response.status);
    if (substitute) {
      discard(response);
      return substitute;
    }
    if (problem) return { is: "unshared", fetched, outcome: fillOutcome(fill, "error", { reason: problem.reason }) };
    if (fill.requester !== "refresh") return undefined;
    return { is: "unshared", fetched, outcome: fillOutcome(fill, "pass", { reason: "status" }) };
  }

  /** Stores the stale copy again, with the fields of the response that confirms it (RFC 9111 §4.3.4). */
  function revalidated(fill: FillRequest, stale: CachedResponse, fetched: FetchResult): FillResult {
    discard(fetched.response);
    const { status, body, head } = stale.entry;
    const { status: fwdStatus, headers: newer, neighbour } = fetched.response;
    const headers = updatedFields(new Fields(head), newer);
    const renewed = { ...fetched, response: { status, headers, body, length: body.length, dated: true } };
    const { personal, ...cached } = draftOf(deps, fill.lookup, renewed, { sliced: stale.view.notes.sliced });
    const { refusal } = cached.view;
    if (refusal) markUncacheable(fill, refusal);
    else {
      // The tags may have changed, so a purge of the old ones would miss the new entry.
      if (purges.statusOf(stale.entry) !== "purged") storeEntry(deps, cached.entry, fill.lookup.rule);
      if (cached.entry.variant !== stale.entry.variant) store.delete(stale.entry);
    }
    const outcome = fillOutcome(fill, "revalidated", { fwdStatus, neighbour, reason: refusal ?? fill.reason });
    // If it has become uncacheable, the refusal in its view keeps it from every other request.
    return { is: "shared", cached, personal, outcome };
  }

  function received(fill: FillRequest, options: FetchOptions, original: FetchResult): MaybePromise<FillResult> {
    const { status, neighbour } = original.response;
    const draft = draftOfFill(deps, fill.lookup, original, options.range);
    const { form, fetched } = draft;
    const isWanted = isWantedRange(fill, options.range, original.response);
    const facts: FillFacts = {
      status,
      length: fetched.response.length,
      form,
      refusal: draft.view.refusal,
      hitForMiss: fill.hitForMiss,
      isHead: options.method === "HEAD",
      isWantedRange: isWanted,
      isClientRange: isWanted && fill.requester === "client" && Boolean(options.range),
    };
    const decision = decideFill(facts, store.maxEntryBytes);
    if (decision.action === "store") return share(fill, draft, status);

    if (decision.setsHitForMiss) markUncacheable(fill, decision.reason);
    if (decision.deletesStale && fill.stale) store.delete(fill.stale.entry);
    if (decision.action === "refetch") {
      discard(original.response);
      return fetch({ ...fill, stale: undefined, peers: "skip", hitForMiss: "no-validator" });
    }
    const outcome = fillOutcome(fill, "pass", { fwdStatus: status, neighbour, reason: decision.reason });
    return { is: "unshared", fetched: form.is === "whole" ? fetched : original, outcome };
  }

  function share(fill: FillRequest, draft: FillDraft, fwdStatus: number): FillResult {
    const { lookup, stale } = fill;
    const { entry, view, form, fetched, personal } = draft;
    if (form.is !== "fragment") hitForMiss.unmark(lookup);
    // A copy that is never fresh is validated by whoever is asked, so the owner's is of no use to this replica.
    if (view.freshUntilMs <= fetched.receivedAtMs) fetched.keep = true;
    if (stale && (!fetched.keep || stale.entry.variant !== entry.variant)) store.delete(stale.entry);
    const { cached, stored } = storeBody(fill, draft);
    const outcome: CacheOutcome = fetched.hit
      ? { result: clock.nowMs() < view.freshUntilMs ? "hit" : "stale", reason: "peer" }
      : fillOutcome(fill, "miss", { fwdStatus, neighbour: fetched.response.neighbour, stored });
    return { is: "shared", cached, outcome, personal };
  }

  /** Takes over the response's body, and stores the entry once it is complete, if this replica is to keep it. */
  function storeBody(fill: FillRequest, draft: FillDraft): { cached: CachedResponse; stored: boolean } {
    const { entry, view, form, fetched } = draft;
    const { body, length } = fetched.response;
    const put = (complete: Entry): boolean => {
      const refusal = fetched.keep ? storeEntry(deps, complete, fill.lookup.rule) : "superseded";
      if (refusal !== undefined && refusal !== "superseded") markUncacheable(fill, refusal);
      return refusal === undefined;
    };
    if (form.is === "sliced") slices.fills.adopt(slicedOf(draft, fill.lookup, false), fetched, form.range);
    if (form.is === "sliced" || Buffer.isBuffer(body)) return { cached: { entry, view }, stored: put(entry) };

    const { promise: finished, resolve } = Promise.withResolvers<Entry | undefined>();
    const shared = collectBody(store, entry, { body, length }, (result) => {
      if (typeof result !== "string") put(result);
      else if (result === "too-large") markUncacheable(fill, result);
      resolve(typeof result === "string" ? undefined : result);
    });
    const stored = fetched.keep && purges.statusOf(entry) !== "purged";
    return { cached: { entry, view, streaming: { body: shared, finished } }, stored };
  }

  function markUncacheable({ lookup, stale }: FillRequest, reason: UncacheableReason): void {
    // These two are about this request or this moment, and say nothing about the URL.
    if (reason === "conditional" || reason === "no-room") return;
    hitForMiss.mark(lookup, reason);
    if (stale && !lookup.authorized) store.delete(stale.entry);
  }

  return fetch;
}
