import { hash } from "node:crypto";
import { crc32 } from "node:zlib";
import type { Match } from "../../crds/fields/match.ts";
import type { OriginSettings } from "../../crds/site/origins.ts";
import { compileMatch, type Matchable, type Matcher } from "../http/match.ts";
import type { Origin } from "../upstream/backend.ts";
import type { BalancerMember } from "../upstream/balance.ts";

/** The origins that have one match, and so can stand in for each other. */
export interface OriginGroup {
  readonly matches: Matcher;
  /** See Upstream.partition. It follows from the match alone, so entries outlive a change of members. */
  readonly partition: string;
  readonly members: BalancerMember[];
}

const EVERYTHING = "{}";

/** The same text for matches that differ only in the order of their keys and values. */
function spell(match: Match): string {
  return JSON.stringify(match, (_key, value: unknown) => {
    if (Array.isArray(value)) return value.map(String).toSorted();
    if (typeof value !== "object" || value === null) return value;
    return Object.fromEntries(Object.entries(value).toSorted(([a], [b]) => (a < b ? -1 : 1)));
  });
}

/** In the order in which to try them: as listed, with the group that takes everything last. */
function byMatch<Member>(
  members: Member[],
  matchOf: (member: Member) => Match,
): (Omit<OriginGroup, "members"> & { members: Member[] })[] {
  return [...Map.groupBy(members, (member) => spell(matchOf(member)))]
    .toSorted(([a], [b]) => Number(a === EVERYTHING) - Number(b === EVERYTHING))
    .map(([spelling, group]) => {
      const match = matchOf(group[0]!);
      const beyondUrl = match.methods ?? match.from ?? match.headers ?? match.ports;
      const partition = beyondUrl ? hash("sha256", spelling, "hex").slice(0, 16) : "";
      return { matches: compileMatch(match), partition, members: group };
    });
}

/** Upstream.partition for origins with these matches, which is all that a remote knows of its home's. */
export function compilePartitions(matches: Match[]): (request: Matchable) => string {
  const groups = byMatch(matches, (match) => match);
  return (request) => groups.find((group) => group.matches(request))?.partition ?? "";
}

export function groupOrigins(members: { settings: OriginSettings; origin: Origin }[]): OriginGroup[] {
  return byMatch(members, ({ settings }) => settings.match ?? {}).map(({ matches, partition, members: group }) => {
    const seats = group.map(({ settings: { weight, backup = false, host = "" }, origin }) => {
      return { origin, weight, backup, seed: crc32(`${origin.name} ${host}`), credit: 0 };
    });
    return { matches, partition, members: seats.filter(({ weight }) => weight > 0) };
  });
}
