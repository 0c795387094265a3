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

/** The response of a peer or the origin. If there was none, `problem` says why, and the response is an error page. */
export type FetchResult = PeerFetchResult & { problem?: Problem };

/** Carries a peer's {@link Problem}, so that this replica's error page and metrics name the same cause. */
export const PROBLEM_FIELD = "spindrift-problem";

const OFFLINE: Problem = {
  status: 504,
  reason: "offline",
  message: "This site is serving from its cache alone, and has no copy of this page.",
  proxyError: "destination_unavailable",
};

export interface FetchOptions {
  method: "GET" | "HEAD";
  /** The store's key for the entry or the slice. */
  key: string;
  range: string | undefined;
  /** These go only to the origin. A peer always gives its whole copy. */
  conditions?: Fields;
  peers: "owner" | "previous-owner" | "skip";
  /** Set when one client is waiting for exactly this response. */
  onInterim?: UpstreamRequest["onInterim"];
  signal?: AbortSignal;
  inFlight?: Pick<InFlightFill<unknown>, "isWaitingForPeer">;
}

/** A request with credentials never goes to a peer, and one from a peer must not make a third replica fill. */
export function peersToAsk({ authorized }: Lookup, forPeer: boolean): FetchOptions["peers"] {
  return authorized ? "skip" : forPeer ? "previous-owner" : "owner";
}

export function urlOf({ request, target }: Lookup): string {
  return request.host + target;
}

export function failedFetch({ purges, clock }: ServeDependencies, problem: Problem): FetchResult {
  const nowMs = clock.nowMs();
  const times = { requestedAtMs: nowMs, receivedAtMs: nowMs };
  return { response: problemResponse(problem), problem, stamp: purges.stamp(), ...times, hit: false, keep: false };
}

export async function fetchFromOrigin(
  deps: ServeDependencies,
  { request, rule }: Pick<Lookup, "request" | "rule">,
  outgoing: UpstreamRequest,
): Promise<FetchResult> {
  if (rule.offline) return failedFetch(deps, OFFLINE);
  const { upstream, purges, clock } = deps;
  const [stamp, requestedAtMs] = [purges.stamp(), clock.nowMs()];
  try {
    const response = await upstream.fetch(request, outgoing);
    const receivedAtMs = clock.nowMs();
    const provenance = response.provenance ?? { stamp, requestedAtMs, receivedAtMs };
    // RFC 9110 §6.6.1.
    if (!response.headers.has("date")) response.headers = response.headers.append("Date", formatHttpDate(receivedAtMs));
    response.dated = true;
    return { response, ...provenance, hit: false, keep: true };
  } catch (error) {
    if (error instanceof UpstreamError) return failedFetch(deps, error.problem);
    throw error;
  }
}

function checkPeerCopy(deps: ServeDependencies, lookup: Lookup, copy: PeerFetchResult): FetchResult | undefined {
  const { response, stamp, requestedAtMs } = copy;
  const problem = response.headers.get(PROBLEM_FIELD);
  // The peer may not have heard of a purge that this replica knows.
  const tags = deps.purges.tagsOf(response.headers);
  const purgeable = { url: urlOf(lookup), tags, stamp, requestedAtMs, checked: 0 };
  if (problem === undefined && deps.purges.statusOf(purgeable) === "valid") return copy;
  discard(response);
  return problem === undefined ? undefined : failedFetch(deps, JSON.parse(problem) as Problem);
}

/** Asks the pool, and failing that the origin. */
export async function fetchFromPoolOrOrigin(
  deps: ServeDependencies,
  lookup: Lookup,
  options: FetchOptions,
): Promise<FetchResult> {
  const { method, key, range, conditions = Fields.none, peers, onInterim, signal, inFlight } = options;
  const fromPeer =
    peers === "skip" ? undefined : deps.peers.fetchFromPeer({ key, request: lookup.request, range }, peers !== "owner");
  if (fromPeer) {
    if (inFlight) inFlight.isWaitingForPeer = true;
    const copy = await fromPeer;
    if (inFlight) inFlight.isWaitingForPeer = false;
    const fetched = copy && checkPeerCopy(deps, lookup, copy);
    if (fetched) {
      const rest = async (): Promise<Response> =>
        (await fetchFromPoolOrOrigin(deps, lookup, { method, key, range, peers: "skip" })).response;
      return { ...fetched, response: resumable(fetched.response, rest, deps.store.maxEntryBytes) };
    }
  }
  let headers = fillHeaders(lookup).concat(conditions);
  if (range !== undefined) headers = headers.append("Range", range);
  // Ranges of compressed bytes are of no use to a client that wants another coding.
  if (range !== undefined && (lookup.rule.compress || key !== lookup.key))
    headers = headers.set("Accept-Encoding", "identity");
  const fill = { key: lookup.key, takesCopy: method === "GET" && signal === undefined };
  return fetchFromOrigin(deps, lookup, { method, target: lookup.target, headers, onInterim, signal, fill });
}
