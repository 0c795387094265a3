import type { CurrentPolicy } from "../cache/current-policy.ts";
import { statedLifetimeMs } from "../cache/freshness.ts";
import { bypassOf, lookupOf } from "../cache/lookup.ts";
import type { CacheRule } from "../cache/policy.ts";
import { isStatement } from "../cache/statement.ts";
import { receivedOf } from "../cache/view.ts";
import type { Fields } from "../http/fields.ts";
import type { Request } from "../http/request.ts";
import type { Entry } from "../store/store.ts";
import type { ServeDependencies } from "./dependencies.ts";
import { draftOf } from "./fill/draft.ts";
import { fetchFromOrigin, type FetchResult } from "./fill/fetch.ts";
import { storeEntry } from "./fill/store-entry.ts";

/** RFC 9110 §9.2.1, the registered extensions that only read, and CONNECT, which names no entry. */
const SAFE_METHODS = new Set(["GET", "HEAD", "OPTIONS", "TRACE", "PROPFIND", "REPORT", "SEARCH", "QUERY", "CONNECT"]);

/** Sends a request upstream past the cache. One that changes something then purges what it changed (RFC 9111 §4.4). */
export type PassUpstream = (request: Request, rule: CacheRule, headers: Fields) => Promise<FetchResult>;

/** The path and query that a field names, if it is on the request's own host. A response cannot purge another's. */
function targetIn(field: string | undefined, { scheme, authority, target, host }: Request): string | undefined {
  const url = field === undefined ? null : URL.parse(field, `${scheme}://${authority}${target}`);
  return url?.hostname === host ? url.pathname + url.search : undefined;
}

export function createPass(deps: ServeDependencies, policy: CurrentPolicy): PassUpstream {
  const { purges, upstream } = deps;

  /** RFC 9110 §9.3.3: a response to a POST answers later GETs if it states a lifetime and says that it is the page. */
  function entryFromPost(request: Request, rule: CacheRule, fetched: FetchResult): Entry | undefined {
    const { status, headers, body } = fetched.response;
    if (request.method !== "POST" || status !== 200 || !Buffer.isBuffer(body)) return undefined;
    if (targetIn(headers.get("content-location"), request) !== request.target) return undefined;
    // Under these settings a GET would not have been sent as this request was.
    if (rule.forwardsCookie || rule.key.targetOf(request.target) !== request.target) return undefined;
    const asGet = { method: "GET", headers: request.headers, upgrade: undefined, body: undefined };
    if (bypassOf(asGet, rule)) return undefined;
    const { entry, view } = draftOf(deps, lookupOf(request, rule, upstream.partition(request)), fetched, {});
    const isStorable = !view.refusal && statedLifetimeMs(receivedOf(entry)) && purges.statusOf(entry) === "valid";
    return isStorable ? entry : undefined;
  }

  function invalidate(request: Request, rule: CacheRule, fetched: FetchResult): Promise<void> {
    const { headers } = fetched.response;
    const named = ["location", "content-location"].flatMap((name) => targetIn(headers.get(name), request) ?? []);
    const urls = new Set([request.target, ...named].flatMap((target) => policy.urlsOf(request.host, target)));
    const entry = entryFromPost(request, rule, fetched);
    const purging = purges.invalidate([...urls]);
    // It is stored in the same turn, so that only this request's own purge comes between the entry's two stamps.
    if (entry) storeEntry(deps, { ...entry, stamp: purges.stamp(), checked: 0 }, rule);
    return purging;
  }

  return async (request, rule, headers) => {
    const { method, target, body, upgrade } = request;
    const isSafe = SAFE_METHODS.has(method);
    // A change goes through even if its client leaves, and must then still be purged.
    const signal = isSafe ? request.signal : undefined;
    const onInterim = (status: number, fields: Fields): void => request.interim(status, fields);
    const outgoing = { method, target, headers, body, upgrade, signal, onInterim };
    const fetched = await fetchFromOrigin(deps, { request, rule }, outgoing);
    // A database purges what its own write has changed.
    if (!isSafe && fetched.response.status < 400 && !isStatement(request)) await invalidate(request, rule, fetched);
    return fetched;
  };
}
