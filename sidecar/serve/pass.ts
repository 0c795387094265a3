import type { CacheOutcome } from "../cache/cache-status.ts";
import { statedLifetimeMs } from "../cache/freshness.ts";
import { bypassOf, lookupOf } from "../cache/lookup.ts";
import type { CacheRule } from "../cache/policy.ts";
import type { BypassReason } from "../cache/reasons.ts";
import { isStatement } from "../cache/statement.ts";
import { capabilityOf, isTemplate } from "../cache/template.ts";
import { receivedOf } from "../cache/view.ts";
import type { Fields } from "../http/fields.ts";
import type { Request } from "../http/request.ts";
import type { Response } from "../http/response.ts";
import { asTemplate, passOn } from "./deliver.ts";
import type { ServeDependencies } from "./dependencies.ts";
import { draftOf } from "./fill/admit.ts";
import { fetchFromOrigin, type FetchResult } from "./fill/fetch.ts";
import { storeEntry } from "./fill/store-entry.ts";

/** RFC 9110 §9.2.1, the registered extensions that only read, and CONNECT, which names no entry. */
const SAFE_METHODS = new Set(["GET", "HEAD", "OPTIONS", "TRACE", "PROPFIND", "REPORT", "SEARCH", "QUERY", "CONNECT"]);

export interface PassDependencies extends ServeDependencies {
  urlsOf(host: string, target: string): string[];
}

/** The path and query that a field names, if it is on the request's own host. A response cannot purge another's. */
function targetIn(field: string | undefined, request: Request): string | undefined {
  const url =
    field === undefined ? null : URL.parse(field, `${request.scheme}://${request.authority}${request.target}`);
  return url?.hostname === request.host ? url.pathname + url.search : undefined;
}

/** RFC 9110 §9.3.3: a POST's answer that states a lifetime, and says that it is the page itself, answers a later GET. */
function entryFromPost(
  parts: ServeDependencies,
  request: Request,
  rule: CacheRule,
  answer: FetchResult,
): (() => void) | undefined {
  const { status, headers, body } = answer.response;
  if (request.method !== "POST" || status !== 200 || !Buffer.isBuffer(body)) return undefined;
  if (targetIn(headers.get("content-location"), request) !== request.target) return undefined;
  // Under these settings a GET would not have been sent as this request was.
  if (rule.forwardsCookie || rule.key.targetOf(request.target) !== request.target) return undefined;
  if (bypassOf({ method: "GET", headers: request.headers, upgrade: undefined, body: undefined }, rule))
    return undefined;
  const { entry, view } = draftOf(parts, lookupOf(request, rule, parts.upstream.partition(request)), answer, {});
  if (view.refusal || !statedLifetimeMs(receivedOf(entry)) || parts.purges.statusOf(entry) !== "valid")
    return undefined;
  return () => storeEntry(parts, { ...entry, stamp: parts.purges.stamp(), checked: 0 }, rule);
}

/** Sends a request to the origin as it is. One that changes something first purges what it changed (RFC 9111 §4.4). */
export async function forward(
  parts: PassDependencies,
  request: Request,
  rule: CacheRule,
  headers: Fields,
): Promise<FetchResult> {
  const { method, target, body, upgrade } = request;
  const isSafe = SAFE_METHODS.has(method);
  const answer = await fetchFromOrigin(
    parts,
    { request, rule },
    {
      method,
      target,
      headers,
      body,
      upgrade,
      // A change goes through even if its client leaves, and must then still be purged.
      signal: isSafe ? request.signal : undefined,
      onInterim: (status, headers) => request.interim(status, headers),
    },
  );
  const { response } = answer;
  // A database has purged what its write changed.
  if (!isSafe && response.status < 400 && !isStatement(request)) {
    const named = ["location", "content-location"].flatMap(
      (name) => targetIn(response.headers.get(name), request) ?? [],
    );
    const store = entryFromPost(parts, request, rule, answer);
    const purging = parts.purges.invalidate([
      ...new Set([target, ...named].flatMap((each) => parts.urlsOf(request.host, each))),
    ]);
    // In the same turn, so that only this request's own purge comes between the entry's two stamps.
    store?.();
    await purging;
  }
  return answer;
}

export async function pass(
  parts: PassDependencies,
  request: Request,
  rule: CacheRule,
  reason: BypassReason,
): Promise<Response> {
  let headers = request.upstreamHeaders();
  if (rule.esi.mode !== "Never") headers = headers.set("Surrogate-Capability", capabilityOf(rule.esi));
  const { response, problem } = await forward(parts, request, rule, headers);
  const fwd = reason === "method" ? "method" : "bypass";
  const trace: CacheOutcome = problem
    ? { result: "error", reason: problem.reason, fwd }
    : { result: "pass", reason, fwd, fwdStatus: response.status, neighbour: response.neighbour };
  const passed = passOn(response, trace);
  return isTemplate(rule.esi, response.headers) ? asTemplate(passed) : passed;
}
