import { type HeaderRule, isReservedHeader } from "../../../crds/site/header-rules.ts";
import type { HeaderEdit } from "../../http/client-request.ts";
import { Fields } from "../../http/fields.ts";
import { cgiHeaderName } from "../../http/forwarding-headers.ts";
import { compileGlobs, compileMatch, type Matcher } from "../../http/match.ts";

export interface CompiledHeaderRule {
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

export function compileHeaderRules(rules: HeaderRule[], side: "request" | "response"): CompiledHeaderRule[] {
  return rules.map((rule) => ({ matches: compileMatch(rule.match), edit: compileEdit(rule, side) }));
}

const FOR_SHARED_CACHES = ["cache-control", "cdn-cache-control", "surrogate-control"];
/** A member of Cache-Control, whose quoted argument may hold commas. */
const DIRECTIVE = /(?:"[^"]*"?|[^,"])+/g;
const SHARES = /^(public|private|s-maxage|proxy-revalidate)\b/i;

/** RFC 9111 §3.5 would let a cache further downstream hand a `public` response to clients with no credentials. */
export function keptPrivate(headers: Fields): Fields {
  const directives = (headers.get("cache-control")?.match(DIRECTIVE) ?? []).map((directive) => directive.trim());
  const kept = directives.filter((directive) => directive !== "" && !SHARES.test(directive));
  return headers.without(FOR_SHARED_CACHES).append("Cache-Control", ["private", ...kept].join(", "));
}
