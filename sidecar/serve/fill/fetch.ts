import { fillHeaders, type Lookup } from "../../cache/lookup.ts";
import { formatHttpDate } from "../../http/date.ts";
import { Fields } from "../../http/fields.ts";
import { type Problem, problemResponse } from "../../http/local-response.ts";
import { discard, type Response } from "../../http/response.ts";
import type { PeerFetchResult } from "../../pool/pool.ts";
import { UpstreamError, type UpstreamRequest } from "../../upstream/upstream.ts";
import type { ServeDependencies } from "../dependencies.ts";
import type { InFlightFill } from "./in-flight.ts";
import { resumable } from "./resume.ts";

/** What upstream said, be that a peer or the origin. When it said nothing, the response is Spindrift's own error. */
export type FetchResult = PeerFetchResult & { problem?: Problem };

/** Carries a lender's {@link Problem}, so that the borrower's error page and metrics name the same cause. */
export const PROBLEM_FIELD = "spindrift-problem";

const OFFLINE: Problem = {
  status: 504,
  reason: "offline",
  message: "This site is serving from its cache alone, and has no copy of this page.",
  proxyError: "destination_unavailable",
};

export interface FetchOptions {
  method: "GET" | "HEAD";
  /** The store's key for what is asked. */
  key: string;
  range: string | undefined;
  /** Only the origin is asked these: a peer always gives its whole copy. */
  conditions?: Fields;
  peers: "ask" | "previous-owner" | "skip";
  /** Set when one client is waiting for exactly this answer. */
  onInterim?: UpstreamRequest["onInterim"];
  signal?: AbortSignal;
  flight?: Pick<InFlightFill<unknown>, "isWaitingForPeer">;
}

export function urlOf({ request, target }: Lookup): string {
  return request.host + target;
}

export function failedFetch({ purges, clock }: ServeDependencies, problem: Problem): FetchResult {
  const nowMs = clock.nowMs();
  const times = { requestedAtMs: nowMs, receivedAtMs: nowMs };
  return { response: problemResponse(problem), problem, stamp: purges.stamp(), ...times, hit: false, keep: false };
}

function dated(response: Response, nowMs: number): Response {
  // RFC 9110 §6.6.1.
  if (!response.headers.has("date")) response.headers = response.headers.append("Date", formatHttpDate(nowMs));
  response.dated = true;
  return response;
}

export async function fetchFromOrigin(
  parts: ServeDependencies,
  { request, rule }: Pick<Lookup, "request" | "rule">,
  ask: UpstreamRequest,
): Promise<FetchResult> {
  if (rule.offline) return failedFetch(parts, OFFLINE);
  const { upstream, purges, clock } = parts;
  const [stamp, requestedAtMs] = [purges.stamp(), clock.nowMs()];
  try {
    const response = await upstream.fetch(request, ask);
    const receivedAtMs = clock.nowMs();
    const provenance = response.provenance ?? { stamp, requestedAtMs, receivedAtMs };
    return { response: dated(response, receivedAtMs), ...provenance, hit: false, keep: true };
  } catch (error) {
    if (error instanceof UpstreamError) return failedFetch(parts, error.problem);
    throw error;
  }
}

function vetted(parts: ServeDependencies, lookup: Lookup, copy: PeerFetchResult): FetchResult | undefined {
  const { headers } = copy.response;
  const problem = headers.get(PROBLEM_FIELD);
  // The peer may not have heard of a purge that this replica knows.
  const purgeable = {
    url: urlOf(lookup),
    tags: parts.purges.tagsOf(headers),
    stamp: copy.stamp,
    requestedAtMs: copy.requestedAtMs,
    checked: 0,
  };
  if (problem === undefined && parts.purges.statusOf(purgeable) === "valid") return copy;
  discard(copy.response);
  return problem === undefined ? undefined : failedFetch(parts, JSON.parse(problem) as Problem);
}

/** Asks the pool, and failing that the origin. */
export async function fetchFromPoolOrOrigin(
  parts: ServeDependencies,
  lookup: Lookup,
  question: FetchOptions,
): Promise<FetchResult> {
  const { method, key, range, conditions = Fields.none, peers, onInterim, signal, flight } = question;
  const borrowing =
    peers === "skip" ? undefined : parts.peers.fetchFromPeer({ key, request: lookup.request, range }, peers !== "ask");
  if (borrowing) {
    if (flight) flight.isWaitingForPeer = true;
    const copy = await borrowing;
    if (flight) flight.isWaitingForPeer = false;
    const answer = copy && vetted(parts, lookup, copy);
    if (answer) {
      const rest = async (): Promise<Response> =>
        (await fetchFromPoolOrOrigin(parts, lookup, { method, key, range, peers: "skip" })).response;
      return { ...answer, response: resumable(answer.response, rest, parts.store.maxEntryBytes) };
    }
  }
  let headers = fillHeaders(lookup).concat(conditions);
  if (range !== undefined) headers = headers.append("Range", range);
  // Ranges of compressed bytes are of no use to a client that wants another coding.
  if (range !== undefined && (lookup.rule.compress || key !== lookup.key))
    headers = headers.set("Accept-Encoding", "identity");
  const fill = { key: lookup.key, takesCopy: method === "GET" && signal === undefined };
  return fetchFromOrigin(parts, lookup, { method, target: lookup.target, headers, onInterim, signal, fill });
}
