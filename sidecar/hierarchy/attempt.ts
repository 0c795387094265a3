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
  metrics: HierarchyMetrics;
  /** Whether a purge here is newer than the cached copy that the neighbour has sent. */
  isPurged(request: Request, outgoing: UpstreamRequest, copy: Response): boolean;
}

/** The parent's own Proxy-Authenticate is hop-by-hop and has been dropped, so the client gets this one. */
const CHALLENGE = { "Proxy-Authenticate": 'Basic realm="Parent proxy", charset="UTF-8"' };

/** The failure that a response stands for, if the neighbour wants a login or has refused a tunnel. */
function proxyRefusalOf(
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

function withDirective(outgoing: UpstreamRequest, directive: string): UpstreamRequest {
  const given = outgoing.headers.get("cache-control");
  return { ...outgoing, headers: outgoing.headers.set("Cache-Control", given ? `${given}, ${directive}` : directive) };
}

/** Whether another cache's stored copy could answer the request. Credentials are never sent just to ask for one. */
export function acceptsCachedCopy({ fill, headers }: UpstreamRequest): boolean {
  if (!fill || headers.has("authorization")) return false;
  const directives = parseCacheControl(headers.get("cache-control") ?? headers.get("pragma"));
  return !directives.has("no-cache") && directives.get("max-age") !== "0";
}

/** Sends one request to a neighbour, and updates its health. An error status that it relays is not its failure. */
async function send(
  neighbour: Neighbour,
  request: Request,
  outgoing: UpstreamRequest,
  rules: AttemptRules,
): Promise<Response | UpstreamFailure> {
  const { name, origin, forwardsCredentials } = neighbour;
  const credentials = forwardsCredentials ? request.headers.get("proxy-authorization") : neighbour.credentials;
  const headers = credentials ? outgoing.headers.append("Proxy-Authorization", credentials) : outgoing.headers;
  try {
    const response = await origin.backend.fetch(request, { ...outgoing, headers });
    const refusal = proxyRefusalOf(response, outgoing, neighbour);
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
    rules.metrics.fetched(name, "failed");
    // A parent's timeout may be the fault of a slow destination, so it does not count against the parent.
    const isAtFault = error.side === "origin" && (neighbour.kind === "sibling" || error.reason !== "origin-timeout");
    if (isAtFault) origin.health.failed(error, rules);
    else origin.health.note(error);
    return error;
  }
}

/** Fetches a sibling's cached copy, if it has one. RFC 9111 §4 puts Age on every stored response, and on no refusal. */
export async function fetchFromSibling(
  sibling: Neighbour,
  request: Request,
  outgoing: UpstreamRequest,
  rules: AttemptRules,
): Promise<Response | undefined> {
  const response = await send(sibling, request, withDirective(outgoing, "only-if-cached"), rules);
  if (response instanceof UpstreamFailure) return undefined;
  const isCopy = response.status < 500 && response.headers.has("age");
  const result = !isCopy ? "not-held" : rules.isPurged(request, outgoing, response) ? "purged" : "answered";
  rules.metrics.fetched(sibling.name, result);
  return result === "answered" ? response : void discard(response);
}

/** Fetches through a parent. If its copy is older than a purge here, it is told to fetch a new one. */
export async function fetchFromParent(
  parent: Neighbour,
  request: Request,
  outgoing: UpstreamRequest,
  rules: AttemptRules,
): Promise<Response | UpstreamFailure> {
  let result = await send(parent, request, outgoing, rules);
  if (result instanceof UpstreamFailure) return result;
  if (outgoing.fill && result.headers.has("age") && rules.isPurged(request, outgoing, result)) {
    discard(result);
    rules.metrics.fetched(parent.name, "purged");
    result = await send(parent, request, withDirective(outgoing, "no-cache"), rules);
  }
  if (!(result instanceof UpstreamFailure)) rules.metrics.fetched(parent.name, "answered");
  return result;
}
