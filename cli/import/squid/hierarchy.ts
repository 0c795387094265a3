import { unescape } from "node:querystring";
import { RE2JS } from "re2js";
import { asDuration, integerIn } from "../amounts.ts";
import { onOff } from "../directives.ts";
import { pathCondition } from "../match/patterns.ts";
import { any, exactly, isEverywhere, not, type RequestSet, toRuleScope } from "../match/request-set.ts";
import { type CachePeer, connectionFields, regionsOf } from "./peers.ts";
import type { SquidSite } from "./site.ts";

const MAX_DIRECT_RULES = 256;

function credentialsOf({ report, resources, spec }: SquidSite, { options, source }: CachePeer): object {
  const login = options.take("login");
  if (login === undefined) return {};
  if (/^(PASS|PASSTHRU|PROXYPASS)$/.test(login)) return { forwardCredentials: true };
  const credentials = login
    .split("%%")
    .map((part) => unescape(part))
    .join("%");
  const [, username, password = ""] = /^([^:\r\n]+):([^\r\n]*)$/.exec(credentials) ?? [];
  if (/^(\*|NEGOTIATE)/.test(login) || !username?.trim()) {
    report.changed(source, "a neighbour gets one fixed name and password, or the client's own, so login is left out");
    return {};
  }
  return { credentialsSecretName: resources.addSecret(`${spec.name}-peer`, { username, password }) };
}

function neighbourOf(site: SquidSite, peer: CachePeer): object | undefined {
  const { options, queryPort, source } = peer;
  const regions = regionsOf(site, peer, "access");
  if (regions.length === 0) return void site.report.notNeeded(source, "its access list lets no request go to it");
  const htcp = options.take("htcp");
  if (htcp) site.report.changed(source, "no purge is passed on by HTCP, and the queries follow RFC 2756");
  // Port 7 is the echo service, which Squid used to ping.
  const isAsked = ![0, 7].includes(queryPort) && !options.has("no-query") && !htcp?.includes("only-clr");
  if (peer.role === "sibling" && !isAsked) {
    site.report.changed(source, "there are no digests, so a sibling that takes no queries is tried on every miss");
  }
  const neighbour = {
    name: peer.name.replace(/[^\w.:-]/g, "-"),
    url: peer.url,
    access: isEverywhere(regions) ? undefined : regions.map((region) => ({ action: "Allow", ...toRuleScope(region) })),
    query: isAsked ? { protocol: htcp === undefined ? "Icp" : "Htcp", port: queryPort } : undefined,
    proxyOnly: options.has("proxy-only") || undefined,
    ...credentialsOf(site, peer),
    ...connectionFields(site, peer),
  };
  options.reportRest(source, site.report);
  return neighbour;
}

/** Squid tries the destination first for what no neighbour could have stored. */
function bestDirect({ conf, report }: SquidSite): RequestSet {
  if (conf.last("prefer_direct", onOff)?.value) return exactly({});
  if (conf.last("nonhierarchical_direct", onOff)?.value === false) return exactly();
  const urls = { schemes: {}, hasTunnels: false, isForCache: true };
  const stopped = conf.all("hierarchy_stoplist").map((source) => {
    const when = any(source.args.map((word) => pathCondition({ text: RE2JS.quote(word), ignoresCase: false }, urls)));
    report.changed(source, "its words are looked for in the path, and not in the host or the query");
    return when;
  });
  return any([not(exactly({ methods: ["GET", "HEAD"] })), ...stopped]);
}

function writeDirect(site: SquidSite): void {
  const { conf, acls, spec, report } = site;
  const ways = {
    Always: acls.allowedBy(acls.list("always_direct"), false),
    Never: acls.allowedBy(acls.list("never_direct"), false, "upper"),
    Prefer: bestDirect(site),
  };
  const rules = Object.entries(ways).flatMap(([action, { lower: least }]) =>
    least.map((region) => ({ action, ...toRuleScope(region) })),
  );
  const general = rules.findIndex(({ match, except }) => !match && !except);
  if (general >= 0) rules.length = general + 1;
  if (rules.length > MAX_DIRECT_RULES) {
    report.closed(
      conf.all("always_direct", "never_direct")[0],
      "hierarchy.direct is full, so the other requests never go direct",
    );
    rules.splice(MAX_DIRECT_RULES - 1, Infinity, { action: "Never" });
  }
  spec.set("hierarchy.direct", rules);
}

function writeNeighbours(site: SquidSite, peers: CachePeer[]): void {
  const { spec, report } = site;
  const parents = peers.filter(({ role }) => role === "parent");
  const sharing = parents.find((peer) => peer.sharing)?.sharing;
  // With no balance, Squid prefers the parent that is marked default.
  const rank = (peer: CachePeer): number => Number(!sharing && !peer.options.has("default"));
  for (const peer of peers.toSorted((a, b) => rank(a) - rank(b))) {
    const neighbour = neighbourOf(site, peer);
    const share = peer.role === "parent" && { weight: peer.weight, backup: (sharing && !peer.sharing) || undefined };
    if (neighbour) spec.append(`hierarchy.${peer.role}s`, { value: { ...neighbour, ...share }, source: peer.source });
    if (peer.role === "parent" && peer.sharing && peer.sharing !== sharing)
      report.changed(peer.source, `a site's parents share one balance: ${sharing}`);
  }
  spec.set("hierarchy.balance", sharing);
}

export function writeHierarchy(site: SquidSite, peers: CachePeer[]): void {
  const { conf, spec, mode } = site;
  writeNeighbours(site, peers);
  const timeout = peers.length > 0 && conf.last("icp_query_timeout maximum_icp_query_timeout", integerIn(0, 60_000));
  if (timeout && timeout.value > 0)
    spec.trySet("hierarchy.queryTimeout", { ...timeout, value: asDuration(timeout.value / 1000) });
  if (mode === "Forward" && (peers.length > 0 || conf.all("never_direct").length > 0)) writeDirect(site);
}
