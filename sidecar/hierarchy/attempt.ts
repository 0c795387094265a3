import { parseCacheControl } from "../cache/directives.ts";
import { PROXY_ONLY_FIELD } from "../cache/storable.ts";
import type { Request } from "../message/request.ts";
import { discard, type Response } from "../message/response.ts";
import { Failure } from "../origin/failure.ts";
import type { Ejection } from "../origin/health.ts";
import type { Ask } from "../origin/upstream.ts";
import type { Meter } from "./metrics.ts";
import type { Neighbour } from "./neighbour.ts";

export interface AttemptRules extends Ejection {
  meter: Meter;
  /** Whether a purge has come since the neighbour got the copy that it has sent. */
  isPurged(request: Request, ask: Ask, copy: Response): boolean;
}

/** The parent's own challenge ends at this hop, as all such fields do. */
const CHALLENGE = { "Proxy-Authenticate": 'Basic realm="Parent proxy", charset="UTF-8"' };

/** Why an answer is none that the client could use, if it is not. */
function refusalIn({ status }: Response, { method }: Ask, { forwardsCredentials }: Neighbour): Failure | undefined {
  const detail = `it answered ${status}`;
  if (status === 407 && !forwardsCredentials) return new Failure("neighbour-credentials", "sent", detail);
  if (status === 407) {
    const failure = new Failure("parent-credentials", "sent", detail);
    failure.problem.headers = CHALLENGE;
    return failure;
  }
  if (method !== "CONNECT" || status < 300) return undefined;
  return new Failure(status === 403 ? "parent-denied" : "parent-no-tunnel", "sent", detail);
}

function withDirective(ask: Ask, directive: string): Ask {
  const given = ask.headers.get("cache-control");
  return { ...ask, headers: ask.headers.set("Cache-Control", given ? `${given}, ${directive}` : directive) };
}

/** Whether another cache's stored copy could be an answer. A login stays out of caches that would not fetch for it. */
export function takesCopy({ fill, headers }: Ask): boolean {
  if (!fill || headers.has("authorization")) return false;
  const directives = parseCacheControl(headers.get("cache-control") ?? headers.get("pragma"));
  return !directives.has("no-cache") && directives.get("max-age") !== "0";
}

/** One request to one neighbour, whose health hears how it went. An error status is not its own, but passed on. */
async function send(
  neighbour: Neighbour,
  request: Request,
  ask: Ask,
  rules: AttemptRules,
): Promise<Response | Failure> {
  const { name, origin, forwardsCredentials } = neighbour;
  const credentials = forwardsCredentials ? request.headers.get("proxy-authorization") : neighbour.credentials;
  const headers = credentials ? ask.headers.append("Proxy-Authorization", credentials) : ask.headers;
  try {
    const response = await origin.source.fetch(request, { ...ask, headers });
    const refusal = refusalIn(response, ask, neighbour);
    if (refusal) {
      discard(response);
      throw refusal;
    }
    if (neighbour.proxyOnly) response.headers = response.headers.set(PROXY_ONLY_FIELD, name);
    origin.health.succeeded();
    return response;
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    if (error.side === "client") return error;
    rules.meter.fetched(name, "failed");
    // A parent that is waiting for a slow destination is no more dead than one that reports it.
    const isItsOwn = error.side === "origin" && (neighbour.kind === "sibling" || error.reason !== "origin-timeout");
    if (isItsOwn) origin.health.failed(error, rules);
    else origin.health.note(error);
    return error;
  }
}

/** A sibling's copy, if it has one. RFC 9111 §4 puts Age on whatever comes from a store, and on no refusal. */
export async function askSibling(
  sibling: Neighbour,
  request: Request,
  ask: Ask,
  rules: AttemptRules,
): Promise<Response | undefined> {
  const answer = await send(sibling, request, withDirective(ask, "only-if-cached"), rules);
  if (answer instanceof Failure) return undefined;
  const isCopy = answer.status < 500 && answer.headers.has("age");
  const result = !isCopy ? "not-held" : rules.isPurged(request, ask, answer) ? "purged" : "answered";
  rules.meter.fetched(sibling.name, result);
  return result === "answered" ? answer : void discard(answer);
}

/** A parent whose copy is older than a purge here is told to fetch a new one. */
export async function askParent(
  parent: Neighbour,
  request: Request,
  ask: Ask,
  rules: AttemptRules,
): Promise<Response | Failure> {
  let answer = await send(parent, request, ask, rules);
  if (!(answer instanceof Failure) && ask.fill && answer.headers.has("age") && rules.isPurged(request, ask, answer)) {
    discard(answer);
    rules.meter.fetched(parent.name, "purged");
    answer = await send(parent, request, withDirective(ask, "no-cache"), rules);
  }
  if (!(answer instanceof Failure)) rules.meter.fetched(parent.name, "answered");
  return answer;
}
