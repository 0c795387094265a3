import { integerIn } from "../amounts.ts";
import { onOff } from "../directives.ts";
import type { AclRule } from "../match/access.ts";
import { addressRange, ALL_ADDRESSES, type Interval, networksOf, shared, without } from "../match/ranges.ts";
import { all, exactly, not, type Region } from "../match/request-set.ts";
import { matchKeys, subtracted } from "../match/rules.ts";
import type { SquidSite } from "./site.ts";

const MAX_NETWORKS = 1024;

const clientsOf = ({ match }: Region): Interval[] => match.from?.map(addressRange) ?? [ALL_ADDRESSES];
const listed = (ranges: Interval[]): string[] => networksOf(ranges).slice(0, MAX_NETWORKS);

/** The networks that a list allows whatever they ask for. */
export function clientsAllowed({ acls, report }: SquidSite, name: string): string[] {
  const rules = acls.list(name);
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

/** A UDP port, and the networks that one access list lets use it. */
type UdpAccess = { port: number; from: string[] };

function udpAccess(site: SquidSite, portName: string, listName: string): UdpAccess {
  const port = site.conf.last(portName, integerIn(0, 65_535))?.value ?? 0;
  if (!port) site.conf.noteAll(listName, "its protocol has no port");
  return { port, from: port ? clientsAllowed(site, listName) : [] };
}

function writePurge(site: SquidSite, rules: AclRule[], clear: UdpAccess): void {
  const byHttp = purgers(site, rules);
  const from = listed([...byHttp, ...clear.from.map(addressRange)]);
  site.spec.set("purge.from", from);
  if (clear.from.length === 0) return;
  site.spec.set("purge.htcp", { port: clear.port });
  if (String(from) === String(clear.from) && String(from) === String(listed(byHttp))) return;
  const [line] = site.conf.all("htcp_clr_access");
  site.report.changed(line, "purge.from is one list, so each client in it may use both PURGE and HTCP");
}

/** Writes who may purge, and who may ask by ICP or HTCP what the cache holds. */
export function writePurgeAndQueries(site: SquidSite, rules: AclRule[]): void {
  const { conf, spec, report } = site;
  const icp = udpAccess(site, "icp_port", "icp_access");
  const htcp = udpAccess(site, "htcp_port", "htcp_access");
  const clear = udpAccess(site, "htcp_port", "htcp_clr_access");
  writePurge(site, rules, clear);

  const lists = [icp.from, htcp.from].filter((list) => list.length > 0);
  const [first = [], second = first] = lists.map((list) => list.map(addressRange));
  const from = listed(shared(first, second));
  if (new Set(lists.map(String)).size > 1) {
    const [line] = conf.all("htcp_access");
    report.closed(line, "hierarchy.answer.from is one list, and holds those who may use both ICP and HTCP");
  }
  const usesHtcp = htcp.from.length + clear.from.length > 0;
  const isIcpPortTaken = usesHtcp && icp.port === htcp.port;
  const portIfUsed = ({ port, from }: UdpAccess) => (from.length > 0 ? { port } : undefined);
  const ports = { icp: isIcpPortTaken ? undefined : portIfUsed(icp), htcp: portIfUsed(htcp) };
  if (from.length > 0 && (ports.icp ?? ports.htcp)) spec.set("hierarchy.answer", { from, ...ports });
  if (icp.from.length === 0) conf.noteAll("icp_port", "nobody may ask by ICP, and queries of its own need no port");
  else if (isIcpPortTaken) report.dropped(conf.all("icp_port").at(-1), "HTCP has this port");
  if (!usesHtcp) conf.noteAll("htcp_port", "nobody may use HTCP, and queries of its own need no port");
}
