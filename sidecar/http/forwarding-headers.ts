import { Fields } from "./fields.ts";
import { endToEnd } from "./hop-by-hop.ts";
import type { Request } from "./request.ts";

/**
 * What frameworks take for the URL or its scheme. These never pass, not even from a trusted proxy: most proxies hand on
 * what they do not know, and one forged value would spoil an entry for everybody.
 */
const URL_FIELDS = new Set([
  "cf-visitor",
  "cloudfront-forwarded-proto",
  "fastly-ssl",
  "forwarded",
  "front-end-https",
  "host",
  "x-envoy-original-path",
  "x-forwarded",
  "x-forwarded-for",
  "x-forwarded-host",
  "x-forwarded-path",
  "x-forwarded-port",
  "x-forwarded-prefix",
  "x-forwarded-proto",
  "x-forwarded-protocol",
  "x-forwarded-scheme",
  "x-forwarded-server",
  "x-forwarded-ssl",
  "x-forwarded-uri",
  "x-host",
  "x-http-host-override",
  "x-original-host",
  "x-original-uri",
  "x-original-url",
  "x-real-ip",
  "x-rewrite-url",
  "x-scheme",
  "x-script-name",
  "x-url-scheme",
]);
/** Expect and HTTP2-Settings end at this hop. A CGI program would take Proxy for its HTTP_PROXY. */
const DROPPED_FIELDS = new Set(["expect", "http2-settings", "proxy"]);
/** These pass only from a trusted proxy, as does the rest of X-Forwarded-*. */
const TRUSTED_PROXY_FIELDS = new Set([
  "cf-connecting-ip",
  "client-ip",
  "fastly-client-ip",
  "forwarded-for",
  "true-client-ip",
  "x-client-ip",
  "x-cluster-client-ip",
  "x-original-forwarded-for",
]);
/** These would store the response to another method under a GET's key. */
const METHOD_OVERRIDE_FIELDS = new Set(["x-http-method", "x-http-method-override", "x-method-override"]);

/** CGI and PHP give `x_real.ip` and `x-real-ip` the same name. */
export function cgiHeaderName(lowerCaseName: string): string {
  return /[^a-z0-9-]/.test(lowerCaseName) ? lowerCaseName.replace(/[^a-z0-9]/g, "-") : lowerCaseName;
}

function isForwarded(sentName: string, method: string, viaTrustedProxy: boolean): boolean {
  const name = cgiHeaderName(sentName);
  if (URL_FIELDS.has(name) || DROPPED_FIELDS.has(name) || name.startsWith("spindrift-")) return false;
  if (name.startsWith("x-forwarded-") || TRUSTED_PROXY_FIELDS.has(name)) return viaTrustedProxy && name === sentName;
  return !METHOD_OVERRIDE_FIELDS.has(name) || (method !== "GET" && method !== "HEAD");
}

/** The client's end-to-end fields, with true forwarding fields in place of any that it sent. */
export function withForwardingHeaders(
  { method, scheme, authority, client }: Request,
  sent: Fields,
  { port, viaTrustedProxy }: { port: number; viaTrustedProxy: boolean },
): Fields {
  const forwarding = Fields.of({
    "X-Forwarded-For": client.text,
    "X-Forwarded-Proto": scheme,
    "X-Forwarded-Host": authority,
    "X-Forwarded-Port": port,
    "X-Real-IP": client.text,
  });
  return endToEnd(sent)
    .filter((name) => isForwarded(name, method, viaTrustedProxy))
    .concat(forwarding);
}
