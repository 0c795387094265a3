import type { ProxyMatch, RuleScope } from "../../../crds/fields/proxy-match.ts";
import { covers, isEverything, overlap, packed, spell } from "./overlap.ts";

/** The requests that `match` takes in, and that none of `except` does. */
export type Region = Required<RuleScope>;

/**
 * A set of requests that the resources may be unable to describe exactly. `least` lies inside it and `most` around it,
 * so a rule that allows takes `least` and one that denies takes `most`. Either way nothing new gets in.
 */
export interface Condition {
  least: Region[];
  most: Region[];
  /** Why the two differ. */
  doubts: string[];
}
type Side = "least" | "most";

const MAX_REGIONS = 256;
const MAX_EXCEPTIONS = 16;
const TOO_INTRICATE = "its conditions do not fit one match: too many, or two patterns for the same part of a request";

/** The one doubt that stays though both sides agree, since it moves both. */
export const QUERY_LEFT_OUT = "a match does not see the query, so that part of the pattern is left out";

const regionsOf = (matches: ProxyMatch[]): Region[] => packed(matches).map((match) => ({ match, except: [] }));
const EVERYWHERE = regionsOf([{}]);

export function between(least: ProxyMatch[], most: ProxyMatch[], doubt: string): Condition {
  return { least: regionsOf(least), most: regionsOf(most), doubts: [doubt] };
}

/** Any of the matches. */
export function exactly(...matches: ProxyMatch[]): Condition {
  const regions = regionsOf(matches);
  return { least: regions, most: regions, doubts: [] };
}

export const ALWAYS = exactly({});
export const NEVER = exactly();
export const unknown = (doubt: string): Condition => between([], [{}], doubt);

export const isEverywhere = (regions: Region[]): boolean =>
  regions.some(({ match, except }) => except.length === 0 && isEverything(match));

function tidied(regions: Region[]): Region[] {
  const plain = regionsOf(regions.flatMap(({ match, except }) => (except.length === 0 ? [match] : [])));
  if (isEverywhere(plain)) return plain;
  return [
    ...plain,
    ...new Map(regions.filter(({ except }) => except.length > 0).map((one) => [spell(one), one])).values(),
  ];
}

function intersection(some: Region[], others: Region[], side: Side, doubts: string[]): Region[] {
  const settleFor = (around: Region[]): Region[] => {
    doubts.push(TOO_INTRICATE);
    return side === "most" ? around : [];
  };
  if (isEverywhere(some) || isEverywhere(others)) return isEverywhere(some) ? others : some;
  if (some.length * others.length > MAX_REGIONS) return settleFor(some);
  const meet = (a: Region, b: Region): Region[] => {
    const match = overlap(a.match, b.match);
    if (match === "none") return [];
    if (match === "unknown") return settleFor([a]);
    const all = [...a.except, ...b.except];
    if (all.some((one) => covers(one, match))) return [];
    const except = packed(all.filter((one) => overlap(one, match) !== "none"));
    if (except.length <= MAX_EXCEPTIONS) return [{ match, except }];
    return settleFor([{ match, except: except.slice(0, MAX_EXCEPTIONS) }]);
  };
  return tidied(some.flatMap((a) => others.flatMap((b) => meet(a, b))));
}

function complement(regions: Region[], side: Side, doubts: string[]): Region[] {
  return regions.reduce((rest, { match, except }) => {
    const outside = isEverything(match) ? [] : [{ match: {}, except: [match] }];
    return intersection(rest, [...outside, ...regionsOf(except)], side, doubts);
  }, EVERYWHERE);
}

function derived(from: Condition[], make: (side: Side, doubts: string[]) => Region[]): Condition {
  const doubts = from.flatMap((one) => one.doubts);
  const [least, most] = [make("least", doubts), make("most", doubts)];
  const isExact = doubts.length === 0 || JSON.stringify(least) === JSON.stringify(most);
  return { least, most, doubts: [...new Set(doubts)].filter((doubt) => !isExact || doubt === QUERY_LEFT_OUT) };
}

export function all(conditions: Condition[]): Condition {
  return derived(conditions, (side, doubts) =>
    conditions.reduce((rest, one) => intersection(rest, one[side], side, doubts), EVERYWHERE),
  );
}

export function any(conditions: Condition[]): Condition {
  return derived(conditions, (side) => tidied(conditions.flatMap((one) => one[side])));
}

export function not(condition: Condition): Condition {
  return derived([condition], (side, doubts) =>
    complement(condition[side === "most" ? "least" : "most"], side, doubts),
  );
}

/** The requests whose first matching rule says yes. `otherwise` is for those that none matches. */
export function chosenBy(rules: { says: boolean; when: Condition }[], otherwise: boolean): Condition {
  return rules.reduceRight(
    (rest, { says, when }) => (says ? any([when, rest]) : all([not(when), rest])),
    otherwise ? ALWAYS : NEVER,
  );
}

/** As a rule spells it. */
export function scopeOf({ match, except }: Region): RuleScope {
  return { ...(!isEverything(match) && { match }), ...(except.length > 0 && { except }) };
}
