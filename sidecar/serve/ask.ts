import { fillHeaders, type Lookup } from "../cache/lookup.ts";
import { formatHttpDate } from "../message/date.ts";
import { Fields } from "../message/fields.ts";
import { problemResponse, type Problem } from "../message/local-response.ts";
import { discard, type Response } from "../message/response.ts";
import { UpstreamError, type Ask } from "../origin/upstream.ts";
import type { Borrowed } from "../pool/pool.ts";
import type { Flight } from "./flight.ts";
import type { Parts } from "./parts.ts";
import { resumable } from "./resume.ts";

/** What upstream said, be that a peer or the origin. When it said nothing, the response is Spindrift's own error. */
export type Answer = Borrowed & { problem?: Problem };

/** Carries a lender's {@link Problem}, so that the borrower's error page and metrics name the same cause. */
export const PROBLEM_FIELD = "spindrift-problem";

const OFFLINE: Problem = {
  status: 504,
  reason: "offline",
  message: "This site is serving from its cache alone, and has no copy of this page.",
  proxyError: "destination_unavailable",
};

export interface Question {
  method: "GET" | "HEAD";
  /** The store's key for what is asked. */
  key: string;
  range: string | undefined;
  /** Only the origin is asked these: a peer always gives its whole copy. */
  conditions?: Fields;
  peers: "ask" | "previous-owner" | "skip";
  /** Set when one client is waiting for exactly this answer. */
  onInterim?: Ask["onInterim"];
  signal?: AbortSignal;
  flight?: Pick<Flight<unknown>, "borrowing">;
}

export function urlOf({ request, target }: Lookup): string {
  return request.host + target;
}

export function failed({ purges, clock }: Parts, problem: Problem): Answer {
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

export async function askOrigin(
  parts: Parts,
  { request, rule }: Pick<Lookup, "request" | "rule">,
  ask: Ask,
): Promise<Answer> {
  if (rule.offline) return failed(parts, OFFLINE);
  const { upstream, purges, clock } = parts;
  const [stamp, requestedAtMs] = [purges.stamp(), clock.nowMs()];
  try {
    const response = await upstream.fetch(request, ask);
    const receivedAtMs = clock.nowMs();
    const provenance = response.provenance ?? { stamp, requestedAtMs, receivedAtMs };
    return { response: dated(response, receivedAtMs), ...provenance, hit: false, keep: true };
  } catch (error) {
    if (error instanceof UpstreamError) return failed(parts, error.problem);
    throw error;
  }
}

function vetted(parts: Parts, lookup: Lookup, copy: Borrowed): Answer | undefined {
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
  if (problem === undefined && parts.purges.judge(purgeable) === "valid") return copy;
  discard(copy.response);
  return problem === undefined ? undefined : failed(parts, JSON.parse(problem) as Problem);
}

/** Asks the pool, and failing that the origin. */
export async function ask(parts: Parts, lookup: Lookup, question: Question): Promise<Answer> {
  const { method, key, range, conditions = Fields.none, peers, onInterim, signal, flight } = question;
  const borrowing =
    peers === "skip" ? undefined : parts.peers.borrow({ key, request: lookup.request, range }, peers !== "ask");
  if (borrowing) {
    if (flight) flight.borrowing = true;
    const copy = await borrowing;
    if (flight) flight.borrowing = false;
    const answer = copy && vetted(parts, lookup, copy);
    if (answer) {
      const rest = async (): Promise<Response> =>
        (await ask(parts, lookup, { method, key, range, peers: "skip" })).response;
      return { ...answer, response: resumable(answer.response, rest, parts.store.maxEntryBytes) };
    }
  }
  let headers = fillHeaders(lookup).concat(conditions);
  if (range !== undefined) headers = headers.append("Range", range);
  // Ranges of compressed bytes are of no use to a client that wants another coding.
  if (range !== undefined && (lookup.rule.compress || key !== lookup.key))
    headers = headers.set("Accept-Encoding", "identity");
  const fill = { key: lookup.key, takesCopy: method === "GET" && signal === undefined };
  return askOrigin(parts, lookup, { method, target: lookup.target, headers, onInterim, signal, fill });
}
