import { parseCacheControl } from "../cache/directives.ts";
import { PROXY_ONLY_FIELD } from "../cache/storable.ts";
import type { Request } from "../http/request.ts";
import { discard, type Response } from "../http/response.ts";
import { UpstreamFailure } from "../upstream/failure.ts";
import type { EjectionRules } from "../upstream/health.ts";
import type { UpstreamRequest } from "../upstream/upstream.ts";
import type { HierarchyMetrics } from "./metrics.ts";
import type { Neighbour } from "./neighbour.ts";

export interface AttemptRules extends EjectionRules {
  meter: HierarchyMetrics;
  /** Whether a purge has come since the neighbour got the copy that it has sent. */
  isPurged(request: Request, ask: UpstreamRequest, copy: Response): boolean;
}

/** The parent's own challenge ends at this hop, as all such fields do. */
const CHALLENGE = { "Proxy-Authenticate": 'Basic realm="Parent proxy", charset="UTF-8"' };

/** Why an answer is none that the client could use, if it is not. */
function refusalIn(
  { status }: Response,
  { method }: UpstreamRequest,
  { forwardsCredentials }: Neighbour,
): UpstreamFailure | undefined {
  const detail = `it answered ${status}`;
  if (status === 407 && !forwardsCredentials) return new UpstreamFailure("neighbour-credentials", "sent", detail);
  if (status === 407) {
    const failure = new UpstreamFailure("parent-credentials", "sent", detail);
    failure.problem.headers = CHALLENGE;
    return failure;
  }
  if (method !== "CONNECT" || status < 300) return undefined;
  return new UpstreamFailure(status === 403 ? "parent-denied" : "parent-no-tunnel", "sent", detail);
}

function withDirective(ask: UpstreamRequest, directive: string): UpstreamRequest {
  const given = ask.headers.get("cache-control");
  return { ...ask, headers: ask.headers.set("Cache-Control", given ? `${given}, ${directive}` : directive) };
}

/** Whether another cache's stored copy could be an answer. A login stays out of caches that would not fetch for it. */
export function takesCopy({ fill, headers }: UpstreamRequest): boolean {
  if (!fill || headers.has("authorization")) return false;
  const directives = parseCacheControl(headers.get("cache-control") ?? headers.get("pragma"));
  return !directives.has("no-cache") && directives.get("max-age") !== "0";
}

/** One request to one neighbour, whose health hears how it went. An error status is not its own, but passed on. */
async function send(
  neighbour: Neighbour,
  request: Request,
  ask: UpstreamRequest,
  rules: AttemptRules,
): Promise<Response | UpstreamFailure> {
  const { name, origin, forwardsCredentials } = neighbour;
  const credentials = forwardsCredentials ? request.headers.get("proxy-authorization") : neighbour.credentials;
  const headers = credentials ? ask.headers.append("Proxy-Authorization", credentials) : ask.headers;
  try {
    const response = await origin.backend.fetch(request, { ...ask, headers });
    const refusal = refusalIn(response, ask, neighbour);
    if (refusal) {
      discard(response);
      throw refusal;
    }
    if (neighbour.proxyOnly) response.headers = response.headers.set(PROXY_ONLY_FIELD, name);
    origin.health.succeeded();
    return response;
  } catch (error) {
    if (!(error instanceof UpstreamFailure)) throw error;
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
  ask: UpstreamRequest,
  rules: AttemptRules,
): Promise<Response | undefined> {
  const answer = await send(sibling, request, withDirective(ask, "only-if-cached"), rules);
  if (answer instanceof UpstreamFailure) return undefined;
  const isCopy = answer.status < 500 && answer.headers.has("age");
  const result = !isCopy ? "not-held" : rules.isPurged(request, ask, answer) ? "purged" : "answered";
  rules.meter.fetched(sibling.name, result);
  return result === "answered" ? answer : void discard(answer);
}

/** A parent whose copy is older than a purge here is told to fetch a new one. */
export async function askParent(
  parent: Neighbour,
  request: Request,
  ask: UpstreamRequest,
  rules: AttemptRules,
): Promise<Response | UpstreamFailure> {
  let answer = await send(parent, request, ask, rules);
  if (
    !(answer instanceof UpstreamFailure) &&
    ask.fill &&
    answer.headers.has("age") &&
    rules.isPurged(request, ask, answer)
  ) {
    discard(answer);
    rules.meter.fetched(parent.name, "purged");
    answer = await send(parent, request, withDirective(ask, "no-cache"), rules);
  }
  if (!(answer instanceof UpstreamFailure)) rules.meter.fetched(parent.name, "answered");
  return answer;
}
