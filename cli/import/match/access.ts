import type { Directive, ImportReport } from "../report.ts";
import type { SpecBuilder } from "../resources.ts";
import { addressRange, networksOf } from "./ranges.ts";
import { exactly, isEverywhere, type Region, type RequestSet, toRuleScope } from "./request-set.ts";

export interface AclRule {
  allows: boolean;
  when: RequestSet;
  /** Absent for a default. */
  source?: Directive;
}

const MAX_RULES = 256;
/** Leaves room for the rest in a ConfigMap. */
const MAX_BYTES = 700_000;

const asksForLogin = ({ match, except }: Region): boolean => [match, ...except].some(({ users }) => users);

/** The requests that the rule takes in, erring towards denial. */
function regionsFor({ allows, when, source }: AclRule, report: ImportReport): Region[] {
  const regions = allows ? when.lower : when.upper;
  if (when.caveats.length > 0) {
    const allowed = regions.length === 0 ? "it allows nothing" : "it allows less than it did";
    const denied = isEverywhere(regions) ? "it denies every request that reaches it" : "it denies more than it did";
    report.closed(source, `${allows ? allowed : denied}, since ${when.caveats.slice(0, 3).join("; ")}`);
  }
  return regions;
}

/** The clients of a network, given as text or as its first bytes. */
export function fromNetwork(network: string | (string | number)[]): RequestSet {
  if (typeof network === "string") return exactly({ from: networksOf([addressRange(network)]) });
  return fromNetwork(`${[...network, 0, 0, 0].slice(0, 4).join(".")}/${8 * network.length}`);
}

/** The first rule that matches wins. `basicAuth` is for those that name users. */
export function writeAccess(site: SpecBuilder, rules: AclRule[], report: ImportReport, basicAuth?: object): void {
  const written: object[] = [];
  let bytes = 0;

  /** Returns whether every request now matches a rule. */
  function append(rule: AclRule): boolean {
    const regions = regionsFor(rule, report);
    if (rule.source && rule.when.upper.length === 0)
      report.notNeeded(rule.source, "no request to this site can match it");
    for (const region of regions) {
      const logsIn = asksForLogin(region);
      const action = rule.allows ? (logsIn ? "Authenticate" : "Allow") : "Deny";
      const value = { action, ...toRuleScope(region), ...(logsIn && { basicAuth }) };
      bytes += JSON.stringify(value).length;
      const isFull = bytes > MAX_BYTES || written.length === MAX_RULES - 1;
      if (isFull)
        report.closed(rule.source, "a site's access rules are full, so every request that gets this far is denied");
      written.push(isFull ? { action: "Deny" } : value);
      if (isFull || isEverywhere([region])) return true;
    }
    return false;
  }

  let last: AclRule | undefined;
  for (const rule of rules) {
    const blocker = last?.source ? `line ${last.source.line}` : "an earlier rule";
    if (!last) last = append(rule) ? rule : undefined;
    else if (rule.source) report.notNeeded(rule.source, `no request gets past ${blocker}`);
  }
  site.set("access", written);
}

/** Link-local addresses are left out, as are the other ranges in which clouds hand out credentials. */
const PRIVATE_NETWORKS = ["10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "127.0.0.0/8", "::1"];

/** The old proxies reach whatever their access rules allow, so the guards of Forward mode are left to those rules. */
export function openDestinations(site: SpecBuilder, report: ImportReport, { tunnels }: { tunnels: boolean }): void {
  site.set("forward", {
    connectPorts: tunnels ? ["1-65535"] : [],
    httpPorts: ["1-65535"],
    treatAsPublic: PRIVATE_NETWORKS,
  });
  const reason =
    "private and loopback destinations stay open, which in a cluster includes its Services: narrow forward.treatAsPublic; " +
    "link-local and other internal ones are now refused unless a rule names them";
  report.changed(undefined, reason);
}
