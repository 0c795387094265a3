import type { Match } from "../../../crds/fields/match.ts";
import { integerOf } from "../amounts.ts";
import type { Region } from "../match/condition.ts";
import { covers, isEverything, overlap, spell } from "../match/overlap.ts";
import { isPlain, subtracted } from "../match/rules.ts";
import { Unfit } from "../report.ts";
import { connectionFields, type Peer, regionsOf } from "./peers.ts";
import type { Site } from "./site.ts";

const MAX_ORIGINS = 64;
const BALANCES = { RoundRobin: undefined, ClientHash: "ClientHash", UserHash: "ClientHash", Carp: "UrlHash" };

interface Server {
  peer: Peer;
  /** Each exception lies within its match. */
  regions: Region[];
  fields: object;
}

function plainRegions(site: Site, peer: Peer): Region[] {
  const given = regionsOf(site, peer, "cache").flatMap(subtracted);
  const regions = given.flatMap(({ match, except }) => {
    const inner = except.map((one) => overlap(match, one)).filter((one) => one !== "none");
    return isPlain(match) && inner.every((one) => one !== "unknown" && isPlain(one))
      ? [{ match, except: inner as Match[] }]
      : [];
  });
  if (regions.length < given.length)
    site.report.note(
      peer.source,
      "closed",
      "an origin's match cannot say all of its access list, so it gets fewer requests",
    );
  else if (regions.length === 0)
    site.report.note(peer.source, "not needed", "its access list lets no request go to it");
  return regions;
}

/** A request goes to the first group whose match it meets, so exceptions come first, and narrow matches before wide. */
function groupMatches(servers: Server[]): Match[] {
  const regions = servers.flatMap((server) => server.regions);
  const listed = [...regions.flatMap(({ except }) => except), ...regions.map(({ match }) => match)];
  const ordered: Match[] = [];
  for (const match of new Map(listed.map((one) => [spell(one), one])).values()) {
    const wider = ordered.findIndex((one) => covers(one, match));
    if (ordered.length <= MAX_ORIGINS) ordered.splice(wider < 0 ? ordered.length : wider, 0, match);
  }
  return ordered;
}

function groupFor(match: Match, earlier: Match[], servers: Server[]): object[] {
  const isRuledOut = (one: Match): boolean =>
    overlap(one, match) === "none" || earlier.some((other) => covers(other, one));
  const members = servers.filter(({ regions }) =>
    regions.some((region) => covers(region.match, match) && region.except.every(isRuledOut)),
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

function serverOf(site: Site, peer: Peer): Server {
  const { options, source } = peer;
  const { host, port = 80 } = site.ports[0]!.fixed;
  const forced = options.take("forceddomain", "forcedomain") ?? (host && (port === 80 ? host : `${host}:${port}`));
  if (!/^(PASS|PASSTHRU)$/.test(options.take("login") ?? "PASS")) {
    site.report.note(source, "changed", "no field sends an origin a password from a Secret, so login is left out");
  }
  const fields = { host: forced, ...connectionFields(site, peer) };
  options.reportRest(source, site.report);
  return { peer, regions: plainRegions(site, peer), fields };
}

export function writeOrigins(site: Site, peers: Peer[]): void {
  const { conf, spec, report } = site;
  const servers = peers.map((peer) => serverOf(site, peer));
  const matches = groupMatches(servers);
  const origins = matches.flatMap((match, index) => groupFor(match, matches.slice(0, index), servers));
  if (origins.length > MAX_ORIGINS)
    report.note(peers.at(-1)!.source, "closed", `a site has up to ${MAX_ORIGINS} origins; the other requests get none`);
  spec.set("origins", origins.length > 0 ? origins.slice(0, MAX_ORIGINS) : [{ url: peers[0]!.url, weight: 0 }]);

  const sharing = peers.find((peer) => peer.sharing)?.sharing;
  spec.set("balance", sharing && BALANCES[sharing]);
  for (const peer of peers.filter((one) => one.sharing && (one.sharing !== sharing || sharing === "UserHash"))) {
    report.note(peer.source, "changed", `a site's origins share one balance: ${BALANCES[sharing!] ?? sharing}`);
  }
  spec.offer(
    "failover.retries",
    conf.last("forward_max_tries", ([text]) => Math.min(integerOf(text, 1, 1000) - 1, 10)),
  );
  conf.each("always_direct", ([verdict]) => {
    if (verdict?.toLowerCase() === "allow") throw new Unfit(`${spec.name} sends every request to its origins`);
  });
}
