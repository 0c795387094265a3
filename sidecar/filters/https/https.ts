import type { SiteSettings } from "../../../crds/cache-site.ts";
import { durationMs } from "../../../crds/fields/units.ts";
import type { HstsSettings } from "../../../crds/site/header-rules.ts";
import type { RequestFilter } from "../../http/filter.ts";
import { compileMatch } from "../../http/match.ts";
import { isPurge } from "../../http/request.ts";

/** The first certificate is got over plain HTTP, before there is anything to redirect to. */
const ACME_CHALLENGES = { paths: ["/.well-known/acme-challenge/*"] };

/** Redirects a request that should have come over HTTPS. */
export function httpsRedirect(settings: SiteSettings["redirectToHttps"]): RequestFilter | undefined {
  if (!settings) return undefined;
  const exceptions = [ACME_CHALLENGES, ...(settings.except ?? [])].map((match) => compileMatch(match));
  const port = settings.port === 443 ? "" : `:${settings.port}`;
  return (request) => {
    const { scheme, method, host, target, purpose } = request;
    if (scheme === "https" || purpose === "subrequest") return request;
    // An application that purges may have no way to reach HTTPS, and would not say that it failed.
    if (isPurge(method) || target === "*") return request;
    if (exceptions.some((matches) => matches(request))) return request;
    return {
      status: method === "GET" || method === "HEAD" ? 301 : 308,
      reason: "https-redirect",
      message: "This site is served over HTTPS.",
      proxyError: "proxy_internal_response",
      headers: { Location: `https://${host}${port}${target}` },
    };
  };
}

/** RFC 6797 §6.1. */
export function hstsValue({ maxAge, includeSubdomains, preload }: HstsSettings): string {
  const seconds = BigInt(Math.floor(durationMs(maxAge) / 1000));
  return `max-age=${seconds}${includeSubdomains ? "; includeSubDomains" : ""}${preload ? "; preload" : ""}`;
}
