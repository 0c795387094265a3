import type { Directive, Report } from "../report.ts";
import type { Spec } from "../resources.ts";
import { type Condition, isEverywhere, type Region, scopeOf } from "./condition.ts";

export interface Ruling {
  allows: boolean;
  when: Condition;
  /** Absent for a default. */
  source?: Directive;
}

const MAX_RULES = 256;
/** Leaves room for the rest in a ConfigMap. */
const MAX_BYTES = 700_000;

export const asksForLogin = ({ match, except }: Region): boolean => [match, ...except].some(({ users }) => users);

/** The requests that the rule takes in, erring towards denial. */
export function regionsFor({ allows, when, source }: Ruling, report: Report): Region[] {
  const regions = allows ? when.least : when.most;
  if (when.doubts.length > 0) {
    const allowed = regions.length === 0 ? "it allows nothing" : "it allows less than it did";
    const denied = isEverywhere(regions) ? "it denies every request that reaches it" : "it denies more than it did";
    report.note(source, "closed", `${allows ? allowed : denied}, since ${when.doubts.slice(0, 3).join("; ")}`);
  }
  return regions;
}

/** The first ruling that matches wins. `basicAuth` is for those that name users. */
export function writeAccess(site: Spec, rulings: Ruling[], report: Report, basicAuth?: object): void {
  const rules: object[] = [];
  let bytes = 0;
  let end: { source?: Directive } | undefined;
  for (const ruling of rulings) {
    const { allows, source } = ruling;
    if (end) {
      if (source)
        report.note(
          source,
          "not needed",
          `no request gets past ${end.source ? `line ${end.source.line}` : "an earlier rule"}`,
        );
      continue;
    }
    const regions = regionsFor(ruling, report);
    if (source && ruling.when.most.length === 0)
      report.note(source, "not needed", "no request to this site can match it");
    for (const region of regions) {
      const logsIn = asksForLogin(region);
      const action = allows ? (logsIn ? "Authenticate" : "Allow") : "Deny";
      const rule = { action, ...scopeOf(region), ...(logsIn && { basicAuth }) };
      bytes += JSON.stringify(rule).length;
      const isFull = bytes > MAX_BYTES || rules.length === MAX_RULES - 1;
      if (isFull)
        report.note(source, "closed", "a site's access rules are full, so every request that gets this far is denied");
      rules.push(isFull ? { action: "Deny" } : rule);
      if (isFull || isEverywhere([region])) end = ruling;
      if (end) break;
    }
  }
  site.set("access", rules);
}
