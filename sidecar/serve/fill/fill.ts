import type { CacheOutcome } from "../../cache/cache-status.ts";
import { type Lookup, SELECTING_FIELDS } from "../../cache/lookup.ts";
import type { MissReason, UncacheableReason } from "../../cache/reasons.ts";
import { coversError, isOriginError } from "../../cache/reuse.ts";
import { conditionsFor, confirms, describes, updatedFields } from "../../cache/validation.ts";
import { ifRangeHolds, validatorsOf } from "../../http/conditions.ts";
import { Fields } from "../../http/fields.ts";
import { discard } from "../../http/response.ts";
import type { CachedResponse, ServeDependencies } from "../dependencies.ts";
import type { Slices } from "../slices/slices.ts";
import { admitEntry, draftOf, normaliseResponse } from "./admit.ts";
import { fetchFromPoolOrOrigin, type FetchOptions, type FetchResult } from "./fetch.ts";
import type { HitForMiss } from "./hit-for-miss.ts";
import { storeEntry } from "./store-entry.ts";

/** What a request gets from upstream: a response that others may have too, or one for it alone. */
export type FillResult =
  | { is: "shared"; held: CachedResponse; trace: CacheOutcome; personal?: Fields }
  | { is: "own"; answer: FetchResult; trace: CacheOutcome };

/** One request's errand upstream. */
export interface FillRequest {
  lookup: Lookup;
  /** For a client that waits, for a peer's or a remote's client, or to refresh a copy that has been served stale. */
  on: "client" | "peer" | "remote" | "refresh";
  /** The stored copy that cannot be used as it is. */
  stale: CachedResponse | undefined;
  reason: MissReason;
  /** The Range to send, which for a client is the slice that holds the start of its own. */
  range: string | undefined;
  peers: FetchOptions["peers"];
  /** Set when the URL is known to be uncacheable. The request then goes up as the client made it. */
  marked?: UncacheableReason;
  flight?: FetchOptions["flight"];
}

export interface FillDependencies extends ServeDependencies {
  slices: Slices;
  uncacheable: HitForMiss;
}

const FORWARDED_AS: Record<MissReason, CacheOutcome["fwd"]> = {
  cold: "uri-miss",
  purged: "uri-miss",
  vary: "vary-miss",
  expired: "stale",
  unproven: "stale",
  unchecked: "stale",
  "client-directive": "request",
};

export function outcomeOf(
  { reason, stale }: FillRequest,
  result: CacheOutcome["result"],
  more: Partial<CacheOutcome>,
): CacheOutcome {
  return { result, reason, fwd: stale && reason === "purged" ? "stale" : FORWARDED_AS[reason], ...more };
}

/** The stale copy, if it may stand in for an answer with this status. */
export function staleIfError(
  { purges, clock }: ServeDependencies,
  errand: FillRequest,
  status: number,
  fwdStatus?: number,
): FillResult | undefined {
  const { stale, lookup } = errand;
  if (!stale || !isOriginError(status)) return undefined;
  const standing = purges.statusOf(stale.entry);
  // A heartbeat that found the origin down would have left the copy in use too.
  const isStillFresh = errand.reason === "unchecked" && standing === "valid";
  if (!isStillFresh && !coversError(stale.view, lookup, standing, clock.nowMs())) return undefined;
  return { is: "shared", held: stale, trace: outcomeOf(errand, "stale", { reason: "stale-if-error", fwdStatus }) };
}

/** A HEAD with nothing stored fills the entry, as its client expects. Otherwise it stays a HEAD. */
export function staysHead({ lookup, on, stale, marked }: FillRequest): boolean {
  return on === "client" && lookup.request.method === "HEAD" && (stale !== undefined || marked !== undefined);
}

function questionOf(errand: FillRequest): FetchOptions {
  const { lookup, on, stale, peers, marked, flight } = errand;
  const { request, key } = lookup;
  const method = staysHead(errand) ? "HEAD" : "GET";
  const question: FetchOptions = {
    method,
    key,
    range: errand.range,
    peers: method === "HEAD" ? "skip" : peers,
    flight,
  };
  if (stale) question.conditions = conditionsFor(new Fields(stale.entry.head));
  if (on !== "client") return question;
  question.onInterim = (status, headers) => request.interim(status, headers);
  if (marked && !stale) {
    question.conditions = request
      .upstreamHeaders()
      .filter((name) => name !== "range" && SELECTING_FIELDS.includes(name));
    question.range = request.headers.get("range");
    question.signal = request.signal;
  }
  return question;
}

/** The stale copy with the fields of an answer that confirms it (RFC 9111 §4.3.4). */
function renew(parts: FillDependencies, errand: FillRequest, stale: CachedResponse, answer: FetchResult): FillResult {
  const { lookup } = errand;
  const { status, body, head } = stale.entry;
  const headers = updatedFields(new Fields(head), answer.response.headers);
  const renewed = { ...answer, response: { status, headers, body, length: body.length, dated: true } };
  const { sliced } = stale.view.notes;
  const { personal, ...held } = draftOf(parts, lookup, renewed, { sliced });
  const { status: fwdStatus, neighbour } = answer.response;
  const { refusal } = held.view;
  if (refusal === undefined) {
    // The tags may have changed, so a purge of the old ones would miss the new entry.
    if (parts.purges.statusOf(stale.entry) !== "purged") storeEntry(parts, held.entry, lookup.rule);
    if (held.entry.variant !== stale.entry.variant) parts.store.delete(stale.entry);
    return { is: "shared", held, personal, trace: outcomeOf(errand, "revalidated", { fwdStatus, neighbour }) };
  }
  forget(parts, errand, refusal);
  // Its view's refusal keeps it from every other request.
  return {
    is: "shared",
    held,
    personal,
    trace: outcomeOf(errand, "revalidated", { fwdStatus, neighbour, reason: refusal }),
  };
}

function forget(
  { store, uncacheable }: FillDependencies,
  { lookup, stale }: FillRequest,
  refusal: UncacheableReason,
): void {
  if (refusal === "conditional" || refusal === "no-room") return;
  uncacheable.mark(lookup, refusal);
  if (stale && !lookup.authorized) store.delete(stale.entry);
}

/** Whether a range of this answer is what the client asked for. Only a marked request takes its If-Range upstream. */
function answersClient(
  { on, lookup, marked, stale }: FillRequest,
  { range }: FetchOptions,
  { response }: FetchResult,
): boolean {
  const { headers } = lookup.request;
  if (on !== "client" || (marked && !stale)) return true;
  return range === headers.get("range") && ifRangeHolds(headers, validatorsOf(response.headers));
}

/** Stores a full answer if it may be. Undefined: it is a range that is of no use to the client. */
function take(
  parts: FillDependencies,
  errand: FillRequest,
  question: FetchOptions,
  raw: FetchResult,
): FillResult | undefined {
  const { lookup, stale, marked } = errand;
  const { status: fwdStatus, neighbour } = raw.response;
  const { shape: form, answer } = normaliseResponse(parts, lookup, raw);
  const isClientsRange = answersClient(errand, question, raw);
  const notes =
    form.is === "sliced" ? { sliced: form.sliced } : form.is === "fragment" ? { fragment: question.range } : {};
  const draft = draftOf(parts, lookup, answer, notes);

  let { refusal } = draft.view;
  const { length } = answer.response;
  const isTooLarge = length === undefined ? marked === "too-large" : length > parts.store.maxEntryBytes;
  if (form.is !== "sliced" && isTooLarge) refusal ??= "too-large";
  if (form.is === "fragment" && (errand.on !== "client" || !isClientsRange || !question.range))
    refusal ??= "no-validator";
  if (form.is === "sliced" && form.range && marked === "no-slices") refusal ??= marked;
  if (question.method === "HEAD") refusal ??= marked ?? "conditional";

  if (refusal !== undefined) {
    // An error says nothing about the next response. Nor is a mark renewed by the guess that it has led to.
    const isUnproven = length === undefined || question.method === "HEAD" || marked === "no-slices";
    const isGuess = refusal === marked && isUnproven && !draft.view.refusal;
    if (fwdStatus < 500 && !isGuess) forget(parts, errand, refusal);
    if (stale && question.method === "HEAD" && fwdStatus < 500) parts.store.delete(stale.entry);
    const isPartial = fwdStatus === 416 || (fwdStatus === 206 && form.is !== "whole");
    if (isPartial && !isClientsRange) return void discard(raw.response);
    const trace = outcomeOf(errand, "pass", { fwdStatus, neighbour, reason: refusal });
    return { is: "own", answer: form.is === "whole" ? answer : raw, trace };
  }

  if (form.is !== "fragment") parts.uncacheable.unmark(lookup);
  // A copy that is never fresh is validated by whoever is asked, so the owner's is of no use to this replica.
  if (draft.view.freshUntilMs <= answer.receivedAtMs) answer.keep = true;
  if (stale && (!answer.keep || stale.entry.variant !== draft.entry.variant)) parts.store.delete(stale.entry);
  const onRefusal = (reason: UncacheableReason): void => forget(parts, errand, reason);
  const { held, stored } = admitEntry(parts, parts.slices, { lookup, answer, draft, shape: form, onRefusal });
  const trace: CacheOutcome = answer.hit
    ? { result: parts.clock.nowMs() < held.view.freshUntilMs ? "hit" : "stale", reason: "peer" }
    : outcomeOf(errand, "miss", { fwdStatus, neighbour, stored });
  return { is: "shared", held, trace, personal: draft.personal };
}

/** Keeps the stale copy counted during a wait, and no longer, or it would count twice beside the entry that renews it. */
export function holdingStale<Result>(
  { store }: FillDependencies,
  { stale }: FillRequest,
  wait: Promise<Result>,
): Promise<Result> {
  return stale ? wait.finally(store.pin(stale.entry)) : wait;
}

/** Goes upstream once, or twice where the first answer turns out to be of no use, and stores what may be stored. */
export async function fill(parts: FillDependencies, errand: FillRequest): Promise<FillResult> {
  const { lookup, stale } = errand;
  const question = questionOf(errand);
  const answer = await holdingStale(parts, errand, fetchFromPoolOrOrigin(parts, lookup, question));
  const { response, problem } = answer;

  const substitute = staleIfError(parts, errand, response.status, problem ? undefined : response.status);
  if (substitute) {
    discard(response);
    return substitute;
  }
  if (problem) return { is: "own", answer, trace: outcomeOf(errand, "error", { reason: problem.reason }) };
  if (errand.on === "refresh" && isOriginError(response.status)) {
    return { is: "own", answer, trace: outcomeOf(errand, "pass", { reason: "status" }) };
  }

  if (stale && (response.status === 304 || question.method === "HEAD")) {
    const stored = new Fields(stale.entry.head);
    const length = stale.view.notes.sliced?.length ?? stale.entry.body.length;
    const isSame =
      response.status === 304
        ? confirms(response.headers, stored)
        : response.status === stale.entry.status && describes(response, { headers: stored, length });
    if (isSame || response.status === 304) discard(response);
    if (isSame) return renew(parts, errand, stale, answer);
    if (response.status === 304) {
      parts.store.delete(stale.entry);
      return fill(parts, { ...errand, stale: undefined, peers: "skip" });
    }
  }
  const again = (): Promise<FillResult> =>
    fill(parts, { ...errand, stale: undefined, peers: "skip", marked: "no-validator" });
  return take(parts, errand, question, answer) ?? again();
}
