import { hash } from "node:crypto";
import type { Match } from "../../crds/fields/match.ts";
import { compileMatch, type Matchable, type Matcher } from "../http/match.ts";

/** The origins that have the same `match`, among which requests are balanced and fail over. */
export interface OriginGroup<Member> {
  readonly matches: Matcher;
  /** See Upstream.partition. It follows from the match alone, so entries outlive a change of members. */
  readonly partition: string;
  readonly members: Member[];
}

const EVERYTHING = "{}";

/** The same text for matches that differ only in the order of their keys and values. */
function canonicalJson(match: Match): string {
  return JSON.stringify(match, (_key, value: unknown) => {
    if (Array.isArray(value)) return value.map(String).toSorted();
    if (typeof value !== "object" || value === null) return value;
    return Object.fromEntries(Object.entries(value).toSorted(([a], [b]) => (a < b ? -1 : 1)));
  });
}

/** Groups members by their match, in the order in which to test them: as listed, with the catch-all last. */
export function groupByMatch<Member>(members: Member[], matchOf: (member: Member) => Match): OriginGroup<Member>[] {
  return [...Map.groupBy(members, (member) => canonicalJson(matchOf(member)))]
    .toSorted(([a], [b]) => Number(a === EVERYTHING) - Number(b === EVERYTHING))
    .map(([json, group]) => {
      const match = matchOf(group[0]!);
      const beyondUrl = match.methods ?? match.from ?? match.headers ?? match.ports;
      const partition = beyondUrl ? hash("sha256", json, "hex").slice(0, 16) : "";
      return { matches: compileMatch(match), partition, members: group };
    });
}

/** Upstream.partition for origins with these matches, which is all that a remote knows of its home's. */
export function compilePartitions(matches: Match[]): (request: Matchable) => string {
  const groups = groupByMatch(matches, (match) => match);
  return (request) => groups.find((group) => group.matches(request))?.partition ?? "";
}
