import type { Fields } from "../http/fields.ts";
import type { Request } from "../http/request.ts";
import { acceptedCodings } from "./coding.ts";
import { parseCookies, possibleCookieNames } from "./cookies.ts";
import { type Directives, parseCacheControl } from "./directives.ts";
import { fieldAtOrigin } from "./key.ts";
import type { CacheRule } from "./policy.ts";
import type { BypassReason } from "./reasons.ts";
import { capabilityOf } from "./template.ts";

/** A request that the cache may answer, with all that follows from its rule. */
export interface Lookup {
  request: Request;
  rule: CacheRule;
  key: string;
  /** The path and query that are stored, and that a fill asks for. */
  target: string;
  /** Whether it carries credentials, in which case only what is explicitly shared is stored or used. */
  authorized: boolean;
  /** Its Cache-Control, where the rule honours it. */
  directives: Directives | undefined;
  /** The digest of its key, cached here by `HitForMiss`. */
  digest?: string;
}

function directivesOf({ headers }: Pick<Request, "headers">): Directives {
  // RFC 9111 §5.4: Pragma counts only where Cache-Control is absent.
  const pragma = parseCacheControl(headers.get("pragma")).has("no-cache") ? "no-cache" : undefined;
  return parseCacheControl(headers.get("cache-control") ?? pragma);
}

export function hasBypassCookie(headers: Fields, { bypassesCookie }: CacheRule): boolean {
  return bypassesCookie !== undefined && possibleCookieNames(headers.get("cookie") ?? "").some(bypassesCookie);
}

/** Why the request must go past the cache, if it must. */
export function bypassOf(
  request: Pick<Request, "method" | "headers" | "upgrade" | "body">,
  rule: CacheRule,
): BypassReason | undefined {
  const { method, headers } = request;
  if (method !== "GET" && method !== "HEAD") return "method";
  if (request.upgrade !== undefined) return "upgrade";
  // The origin may read the body, and the key does not hold it.
  if (request.body !== undefined && request.body.length !== 0) return "request-body";
  if (rule.strategy === "PureProxy") return "pure-proxy";
  if (rule.isPathAmbiguous) return "ambiguous-path";
  if (hasBypassCookie(headers, rule)) return "bypass-cookie";
  // RFC 9111 §4.3.2: only the origin can evaluate these.
  if (headers.has("if-match") || headers.has("if-unmodified-since")) return "precondition";
  if (rule.honorsClient && directivesOf(request).has("no-store")) return "request-no-store";
  return undefined;
}

/** `partition` names the group of origins, where the URL alone does not choose it. */
export function lookupOf(request: Request, rule: CacheRule, partition: string): Lookup {
  const target = rule.key.targetOf(request.target);
  return {
    request,
    rule,
    key: request.keyBase + target + rule.key.suffixOf(request) + (partition === "" ? "" : ` @${partition}`),
    target,
    authorized: request.headers.has("authorization"),
    directives: rule.honorsClient ? directivesOf(request) : undefined,
    digest: undefined,
  };
}

/** A field as the fill sends it to the origin. Vary is matched against this value. */
export function fillField({ request, rule }: Lookup, name: string): string | undefined {
  const value = fieldAtOrigin(request, name);
  if (name === "cookie" && rule.forwardsCookie) {
    const kept = parseCookies(value).filter((cookie) => rule.forwardsCookie?.(cookie.name));
    return kept.map(({ pair }) => pair).join("; ") || undefined;
  }
  // One coding is enough to store, and gzip still spares the responses that turn out to be private.
  if (name === "accept-encoding" && rule.compress) return acceptedCodings(value).includes("gzip") ? "gzip" : "identity";
  return value;
}

/** The conditions and the range, which make a response fit one client only. */
export const CONDITIONAL_FIELDS = ["if-none-match", "if-modified-since", "if-range", "range"];

/** The fields of a request for the whole response, which any client may then be given. */
export function fillHeaders(lookup: Lookup): Fields {
  const { request, rule } = lookup;
  const rewritten = [...(rule.forwardsCookie ? ["cookie"] : []), ...(rule.compress ? ["accept-encoding"] : [])];
  const ignored = rule.honorsClient ? [] : ["cache-control", "pragma"];
  let headers = request
    .upstreamHeaders()
    .without([...CONDITIONAL_FIELDS, ...rewritten, ...ignored, "surrogate-capability"]);
  for (const name of rewritten) {
    const value = fillField(lookup, name);
    if (value !== undefined) headers = headers.append(name === "cookie" ? "Cookie" : "Accept-Encoding", value);
  }
  return headers.append("Surrogate-Capability", capabilityOf(rule.esi));
}
