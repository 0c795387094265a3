import type { SiteSettings } from "../../crds/cache-site.ts";
import type { RenderedSecrets } from "../../crds/rendered.ts";
import { type Address, compileNetworks } from "../http/address.ts";
import type { ClientRequest } from "../http/client-request.ts";
import { localResponse, type Problem, problemResponse } from "../http/local-response.ts";
import type { Response } from "../http/response.ts";
import { type AccessResult, type AccessRules, type AuthenticatedUsers, compileAccess } from "./access/rules.ts";
import { type CompiledHeaderRule, compileHeaderRules, keptPrivate } from "./headers/header-rules.ts";
import { compileRedirect, hstsValue } from "./https/https.ts";
import { compileRateLimit, type RateLimit } from "./rate-limits/rate-limits.ts";
import { carryOver } from "./rate-limits/token-bucket.ts";

export type RulebookSettings = Pick<
  SiteSettings,
  "trustedProxies" | "access" | "rateLimits" | "redirectToHttps" | "requestHeaders" | "responseHeaders" | "hsts"
>;

/** Forward mode's judgement, which goes on to the host's addresses. It never gives Resolve. */
export interface ProxyRules {
  judge(visit: ClientRequest, proofs: AuthenticatedUsers): AccessResult | Promise<AccessResult>;
  /** By the addresses that are at hand. */
  foresee(visit: ClientRequest, skipAccess: boolean): AccessResult;
  /** A proxy's way of asking for credentials. */
  challenge(visit: ClientRequest, refusal: Problem): Problem;
}

/** Who gets in, and how their headers are changed. It needs no listener. */
export interface Rulebook {
  isProxy(address: Address): boolean;
  access: AccessRules;
  proxy?: ProxyRules;
  rateLimits: Map<string, RateLimit>;
  redirect(visit: ClientRequest): Problem | undefined;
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
export function editRequest({ requestHeaders }: Rulebook, visit: ClientRequest): ClientRequest {
  for (const { matches, edit } of requestHeaders) if (matches(visit)) visit.editHeaders(edit);
  return visit;
}

export function editResponse({ responseHeaders, hsts }: Rulebook, visit: ClientRequest, response: Response): Response {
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
