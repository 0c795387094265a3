import type { SiteSettings } from "../../crds/cache-site.ts";
import type { RenderedSecrets } from "../../crds/rendered.ts";
import { type Address, compileNetworks } from "../message/address.ts";
import { localResponse, type Problem, problemResponse } from "../message/local-response.ts";
import type { Response } from "../message/response.ts";
import { type AccessRules, compileAccess, type Judged, type Proofs } from "./access/rules.ts";
import { type CompiledHeaderRule, compileHeaderRules, keptPrivate } from "./header-rules.ts";
import { compileRedirect, hstsValue } from "./https.ts";
import { carryOver } from "./rates/buckets.ts";
import { compileRateLimit, type RateLimit } from "./rates/rate-limits.ts";
import type { Visit } from "./visit.ts";

export type RulebookSettings = Pick<
  SiteSettings,
  "trustedProxies" | "access" | "rateLimits" | "redirectToHttps" | "requestHeaders" | "responseHeaders" | "hsts"
>;

/** Forward mode's judgement, which goes on to the host's addresses. It never gives Resolve. */
export interface ProxyRules {
  judge(visit: Visit, proofs: Proofs): Judged | Promise<Judged>;
  /** By the addresses that are at hand. */
  foresee(visit: Visit, skipAccess: boolean): Judged;
  /** A proxy's way of asking for credentials. */
  challenge(visit: Visit, refusal: Problem): Problem;
}

/** Who gets in, and how their headers are changed. It needs no listener. */
export interface Rulebook {
  isProxy(address: Address): boolean;
  access: AccessRules;
  proxy?: ProxyRules;
  rateLimits: Map<string, RateLimit>;
  redirect(visit: Visit): Problem | undefined;
  requestHeaders: CompiledHeaderRule[];
  responseHeaders: CompiledHeaderRule[];
  hsts: string | undefined;
}

export function compileRulebook(
  site: RulebookSettings,
  secrets: RenderedSecrets["values"],
  earlier?: Rulebook,
): Rulebook {
  return {
    isProxy: compileNetworks(site.trustedProxies ?? []),
    access: compileAccess(site.access ?? [], secrets),
    rateLimits: carryOver(site.rateLimits ?? [], earlier?.rateLimits, compileRateLimit),
    redirect: compileRedirect(site.redirectToHttps),
    requestHeaders: compileHeaderRules(site.requestHeaders ?? [], "request"),
    responseHeaders: compileHeaderRules(site.responseHeaders ?? [], "response"),
    hsts: site.hsts && hstsValue(site.hsts),
  };
}

export function turnAway(problem: Problem): Response {
  const { status, reason, message, headers } = problem;
  return status < 400
    ? localResponse(status, { result: "local", reason }, `${message}\n`, headers)
    : problemResponse(problem);
}

/** Each rule is matched against the request as the rules before it have left it. */
export function editRequest({ requestHeaders }: Rulebook, visit: Visit): Visit {
  for (const { matches, edit } of requestHeaders) if (matches(visit)) visit.edit(edit);
  return visit;
}

export function editResponse({ responseHeaders, hsts }: Rulebook, visit: Visit, response: Response): Response {
  let { headers } = response;
  if (hsts !== undefined && visit.scheme === "https") headers = headers.set("Strict-Transport-Security", hsts);
  for (const { matches, edit } of responseHeaders) if (matches(visit)) headers = edit(headers);
  // A login to a proxy makes no page private.
  const isPrivate = visit.user !== undefined && !visit.isProxied;
  if (headers === response.headers && !isPrivate) return response;
  // A rule that gives a folder a long lifetime must not give it to one client's refusal.
  if (response.problem !== undefined) headers = headers.set("Cache-Control", "no-store");
  else if (isPrivate) headers = keptPrivate(headers);
  return { ...response, headers, dated: false };
}
