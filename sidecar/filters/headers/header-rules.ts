import type { SiteSettings } from "../../../crds/cache-site.ts";
import { type HeaderRule, isReservedHeader } from "../../../crds/site/header-rules.ts";
import type { HeaderEdit } from "../../http/client-request.ts";
import { Fields } from "../../http/fields.ts";
import type { RequestFilter, ResponseFilter } from "../../http/filter.ts";
import { cgiHeaderName } from "../../http/forwarding-headers.ts";
import { compileGlobs, compileMatch, type Matcher } from "../../http/match.ts";
import { hstsValue } from "../https/https.ts";

interface CompiledHeaderRule {
  matches: Matcher;
  edit: HeaderEdit;
}

function compileEdit({ set = {}, remove = [] }: HeaderRule, side: "request" | "response"): HeaderEdit {
  const added = Fields.of(set);
  const names = [...Object.keys(set), ...remove].map((name) => name.toLowerCase());
  if (side === "response" && !remove.some((name) => name.includes("*"))) {
    return (headers) => headers.without(names).concat(added);
  }
  // A client must not slip `X_User` past a rule for `X-User`.
  const spell = side === "request" ? cgiHeaderName : (name: string): string => name;
  const drops = compileGlobs(names.map((name) => name.split("*").map(spell).join("*")));
  return (headers) => headers.filter((name) => !drops(spell(name)) || isReservedHeader(name)).concat(added);
}

function compileHeaderRules(rules: HeaderRule[], side: "request" | "response"): CompiledHeaderRule[] {
  return rules.map((rule) => ({ matches: compileMatch(rule.match), edit: compileEdit(rule, side) }));
}

/** Applies `spec.requestHeaders`. Each rule is matched against the request as the rules before it have left it. */
export function requestHeaders(settings: HeaderRule[] = []): RequestFilter | undefined {
  if (settings.length === 0) return undefined;
  const rules = compileHeaderRules(settings, "request");
  return (request) => {
    for (const { matches, edit } of rules) if (matches(request)) request.editHeaders(edit);
    return request;
  };
}

/** Applies `spec.hsts` and `spec.displayName`, and then `spec.responseHeaders`, which may change either. */
export function responseHeaders(
  site: Pick<SiteSettings, "hsts" | "displayName" | "responseHeaders">,
): ResponseFilter | undefined {
  const hsts = site.hsts && hstsValue(site.hsts);
  const servedBy = site.displayName === undefined ? [] : [{ set: { "X-Served-By": site.displayName } }];
  const rules = compileHeaderRules([...servedBy, ...(site.responseHeaders ?? [])], "response");
  if (hsts === undefined && rules.length === 0) return undefined;
  return (request, response) => {
    let { headers } = response;
    if (hsts !== undefined && request.scheme === "https") headers = headers.set("Strict-Transport-Security", hsts);
    for (const { matches, edit } of rules) if (matches(request)) headers = edit(headers);
    if (headers === response.headers) return response;
    // A rule that gives a folder a long lifetime must not give it to one client's refusal.
    if (response.problem !== undefined) headers = headers.set("Cache-Control", "no-store");
    return { ...response, headers, dated: false };
  };
}
