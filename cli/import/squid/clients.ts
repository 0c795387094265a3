import { parseInteger } from "../amounts.ts";
import { onOff } from "../directives.ts";
import type { AclRule } from "../match/access.ts";
import { all, exactly, not, type Region } from "../match/request-set.ts";
import { addressRange, ALL_ADDRESSES, networksOf, type Interval, without } from "../match/ranges.ts";
import { matchKeys, subtracted } from "../match/rules.ts";
import type { SquidSite } from "./site.ts";

const MAX_NETWORKS = 1024;

const clientsOf = ({ match }: Region): Interval[] => match.from?.map(addressRange) ?? [ALL_ADDRESSES];
const listed = (ranges: Interval[]): string[] => networksOf(ranges).slice(0, MAX_NETWORKS);

/** The networks that a list allows whatever they ask for. */
export function clientsAllowed({ conf, acls, report }: SquidSite, name: string): string[] {
  const rules = conf.all(name).map((source) => acls.rule(source));
  const regions = acls.allowedBy(rules, false).lower.flatMap(subtracted);
  const usable = regions.filter(
    ({ match, except }) => except.length === 0 && matchKeys(match).every((key) => key === "from"),
  );
  const ranges = usable.flatMap(clientsOf);
  if (usable.length < regions.length || networksOf(ranges).length > MAX_NETWORKS) {
    report.closed(
      rules[0]?.source,
      `its field lists up to ${MAX_NETWORKS} networks, so what else the list allows is refused`,
    );
  }
  return listed(ranges);
}

export function writeTrust(site: SquidSite): void {
  const { conf, spec, report } = site;
  const from = clientsAllowed(site, "follow_x_forwarded_for");
  const forAcls = conf.last("acl_uses_indirect_client", onOff);
  if (from.length > 0 && forAcls?.value === false) {
    report.closed(forAcls.source, "rules and logs see the same address, so no proxy is trusted");
  } else if (from.length > 0) {
    spec.set("trustedProxies", from);
    spec.set("trustedHeader", "X-Forwarded-For");
  }
}

/** A purge must also pass the Deny rules, so `purge.from` needs only the clients that some line lets purge. */
function purgers({ conf, report }: SquidSite, rules: AclRule[]): Interval[] {
  // Squid refuses PURGE unless an ACL names it.
  if (!conf.all("acl").some(({ args }) => /^\S+ method .*\bPURGE\b/i.test(args.join(" ")))) return [];
  const purges = exactly({ methods: ["PURGE"] });
  const grants: { ranges: Interval[]; isByName: boolean; rule: AclRule }[] = [];
  for (const rule of rules) {
    if (!rule.allows && all([purges, not(rule.when)]).lower.length === 0) break;
    if (!rule.allows) continue;
    const regions = all([purges, rule.when]).lower.flatMap(subtracted);
    const isByName = rule.when.lower.some(({ match }) => match.methods);
    const usable = regions.filter(
      ({ match, except }) => ![match, ...except].some(({ users, headers }) => users ?? headers),
    );
    if (isByName && usable.length < regions.length) {
      report.closed(rule.source, "a purge is allowed by its network or a token; set purge.tokenSecretRef");
    }
    if (isByName && usable.some(({ match }) => matchKeys(match).some((key) => key !== "from" && key !== "methods"))) {
      report.changed(rule.source, "purge.from lets these clients purge any URL that no Deny rule covers");
    }
    grants.push({ ranges: usable.flatMap(clientsOf), isByName, rule });
  }
  return grants.flatMap(({ ranges, isByName, rule }) => {
    if (isByName || without([ALL_ADDRESSES], ranges).length > 0) return ranges;
    report.changed(rule.source, "it let anybody purge, without naming PURGE; purge.from leaves that out");
    return [];
  });
}

function udpPort({ conf }: SquidSite, name: string): number {
  return conf.last(name, ([text]) => parseInteger(text, 0, 65_535))?.value ?? 0;
}

/** Who may purge, and who may ask what the cache holds. */
export function writePurgeAndQueries(site: SquidSite, rules: AclRule[]): void {
  const { conf, spec, report } = site;
  const [icpPort, htcpPort] = [udpPort(site, "icp_port"), udpPort(site, "htcp_port")];
  const [icp, htcp, clearers] = [
    [icpPort, "icp_access"],
    [htcpPort, "htcp_access"],
    [htcpPort, "htcp_clr_access"],
  ].map(([port, name]) => {
    if (!port) conf.dismiss(String(name), "its protocol has no port");
    return port ? clientsAllowed(site, String(name)) : [];
  }) as [string[], string[], string[]];

  const byHttp = purgers(site, rules);
  const from = listed([...byHttp, ...clearers.map(addressRange)]);
  spec.set("purge.from", from);
  if (clearers.length > 0) spec.set("purge.htcp", { port: htcpPort });
  if (clearers.length > 0 && (String(from) !== String(clearers) || String(from) !== String(listed(byHttp)))) {
    report.changed(
      conf.all("htcp_clr_access")[0],
      "purge.from is one list, so each client in it may use both PURGE and HTCP",
    );
  }

  // One list serves both protocols, so it holds only those who may use both.
  const [first = [], second = first] = [icp, htcp]
    .filter((list) => list.length > 0)
    .map((list) => list.map(addressRange));
  const askers = listed(without(first, without(first, second)));
  if (icp.length > 0 && htcp.length > 0 && String(icp) !== String(htcp)) {
    report.closed(
      conf.all("htcp_access")[0],
      "hierarchy.answer.from is one list, and holds those who may use both ICP and HTCP",
    );
  }
  const takesIcp = icp.length > 0 && (icpPort !== htcpPort || htcp.length + clearers.length === 0);
  if (icp.length > 0 && !takesIcp) report.dropped(conf.all("icp_port").at(-1), "HTCP has this port");
  if (askers.length > 0 && (takesIcp || htcp.length > 0)) {
    const answer = {
      from: askers,
      icp: takesIcp ? { port: icpPort } : undefined,
      htcp: htcp.length > 0 ? { port: htcpPort } : undefined,
    };
    spec.set("hierarchy.answer", answer);
  }
  if (icp.length === 0) conf.dismiss("icp_port", "nobody may ask by ICP, and queries of its own need no port");
  if (htcp.length + clearers.length === 0)
    conf.dismiss("htcp_port", "nobody may use HTCP, and queries of its own need no port");
}
