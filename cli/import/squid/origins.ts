import type { Match } from "../../../crds/fields/match.ts";
import { parseInteger } from "../amounts.ts";
import { canonical, includesMatch, isEverything, overlap } from "../match/overlap.ts";
import type { Region } from "../match/request-set.ts";
import { isPlain, subtracted } from "../match/rules.ts";
import { ImportError } from "../report.ts";
import { type CachePeer, connectionFields, regionsOf } from "./peers.ts";
import type { SquidSite } from "./site.ts";

const MAX_ORIGINS = 64;
const BALANCES = { RoundRobin: undefined, ClientHash: "ClientHash", UserHash: "ClientHash", Carp: "UrlHash" };

interface Server {
  peer: CachePeer;
  /** Each exception lies within its match. */
  regions: Region[];
  fields: object;
}

function plainRegions(site: SquidSite, peer: CachePeer): Region[] {
  const given = regionsOf(site, peer, "cache").flatMap(subtracted);
  const regions = given.flatMap(({ match, except }) => {
    const inner = except.map((one) => overlap(match, one)).filter((one) => one !== "none");
    return isPlain(match) && inner.every((one) => one !== "unknown" && isPlain(one))
      ? [{ match, except: inner as Match[] }]
      : [];
  });
  if (regions.length < given.length)
    site.report.closed(peer.source, "an origin's match cannot say all of its access list, so it gets fewer requests");
  else if (regions.length === 0) site.report.notNeeded(peer.source, "its access list lets no request go to it");
  return regions;
}

/** A request goes to the first group whose match it meets, so exceptions come first, and narrow matches before wide. */
function groupMatches(servers: Server[]): Match[] {
  const regions = servers.flatMap((server) => server.regions);
  const listed = [...regions.flatMap(({ except }) => except), ...regions.map(({ match }) => match)];
  const ordered: Match[] = [];
  for (const match of new Map(listed.map((one) => [canonical(one), one])).values()) {
    const wider = ordered.findIndex((one) => includesMatch(one, match));
    if (ordered.length <= MAX_ORIGINS) ordered.splice(wider < 0 ? ordered.length : wider, 0, match);
  }
  return ordered;
}

function groupFor(match: Match, earlier: Match[], servers: Server[]): object[] {
  const isRuledOut = (one: Match): boolean =>
    overlap(one, match) === "none" || earlier.some((other) => includesMatch(other, one));
  const members = servers.filter(({ regions }) =>
    regions.some((region) => includesMatch(region.match, match) && region.except.every(isRuledOut)),
  );
  const scope = isEverything(match) ? {} : { match };
  // A group with no weight keeps these requests from the groups after it.
  if (members.length === 0) return [{ url: servers[0]!.peer.url, ...scope, weight: 0 }];
  const sharers = members.filter(({ peer }) => peer.sharing);
  const first = sharers.length > 0 ? sharers : [members.find(({ peer }) => peer.options.has("default")) ?? members[0]];
  return members.map((server) => ({
    url: server.peer.url,
    ...scope,
    weight: server.peer.weight,
    backup: first.includes(server) ? undefined : true,
    ...server.fields,
  }));
}

function serverOf(site: SquidSite, peer: CachePeer): Server {
  const { options, source } = peer;
  const { host, port = 80 } = site.ports[0]!.fixed;
  const forced = options.take("forceddomain", "forcedomain") ?? (host && (port === 80 ? host : `${host}:${port}`));
  if (!/^(PASS|PASSTHRU)$/.test(options.take("login") ?? "PASS")) {
    site.report.changed(source, "no field sends an origin a password from a Secret, so login is left out");
  }
  const fields = { host: forced, ...connectionFields(site, peer) };
  options.reportRest(source, site.report);
  return { peer, regions: plainRegions(site, peer), fields };
}

export function writeOrigins(site: SquidSite, peers: CachePeer[]): void {
  const { conf, spec, report } = site;
  const servers = peers.map((peer) => serverOf(site, peer));
  const matches = groupMatches(servers);
  const origins = matches.flatMap((match, index) => groupFor(match, matches.slice(0, index), servers));
  if (origins.length > MAX_ORIGINS)
    report.closed(peers.at(-1)!.source, `a site has up to ${MAX_ORIGINS} origins; the other requests get none`);
  spec.set("origins", origins.length > 0 ? origins.slice(0, MAX_ORIGINS) : [{ url: peers[0]!.url, weight: 0 }]);

  const sharing = peers.find((peer) => peer.sharing)?.sharing;
  spec.set("balance", sharing && BALANCES[sharing]);
  for (const peer of peers.filter((one) => one.sharing && (one.sharing !== sharing || sharing === "UserHash"))) {
    report.changed(peer.source, `a site's origins share one balance: ${BALANCES[sharing!] ?? sharing}`);
  }
  const retries = conf.last("forward_max_tries", ([text]) => Math.min(parseInteger(text, 1, 1000) - 1, 10));
  spec.trySet("failover.retries", retries);
  conf.each("always_direct", ([action]) => {
    if (action?.toLowerCase() === "allow") throw new ImportError(`${spec.name} sends every request to its origins`);
  });
}
