import type { ProxyMatch, RuleScope } from "../../../crds/fields/proxy-match.ts";
import { canonical, includesMatch, isEverything, overlap, packed } from "./overlap.ts";

/** The requests that `match` takes in, and that none of `except` does. */
export type Region = Required<RuleScope>;

/**
 * A set of requests that a match may be unable to describe exactly. `lower` is a subset of it and `upper` a superset.
 * A rule that allows takes `lower` and one that denies takes `upper`, so an import never admits more than the original.
 */
export interface RequestSet {
  lower: Region[];
  upper: Region[];
  /** Why the two differ. */
  caveats: string[];
}
type Side = "lower" | "upper";

const MAX_REGIONS = 256;
const MAX_EXCEPTIONS = 16;
const TOO_COMPLEX = "its conditions do not fit one match: too many, or two patterns for the same part of a request";

/** This caveat is kept even when the bounds are equal, since leaving the query out changes both. */
export const QUERY_LEFT_OUT = "a match does not see the query, so that part of the pattern is left out";

const regionsOf = (matches: ProxyMatch[]): Region[] => packed(matches).map((match) => ({ match, except: [] }));
const EVERYWHERE = regionsOf([{}]);

export function between(lower: ProxyMatch[], upper: ProxyMatch[], caveat: string): RequestSet {
  return { lower: regionsOf(lower), upper: regionsOf(upper), caveats: [caveat] };
}

/** Any of the matches. */
export function exactly(...matches: ProxyMatch[]): RequestSet {
  const regions = regionsOf(matches);
  return { lower: regions, upper: regions, caveats: [] };
}

export const ALL_REQUESTS = exactly({});
export const NO_REQUESTS = exactly();
export const unknown = (caveat: string): RequestSet => between([], [{}], caveat);

export const isEverywhere = (regions: Region[]): boolean =>
  regions.some(({ match, except }) => except.length === 0 && isEverything(match));

function simplified(regions: Region[]): Region[] {
  const plain = regionsOf(regions.flatMap(({ match, except }) => (except.length === 0 ? [match] : [])));
  if (isEverywhere(plain)) return plain;
  return [
    ...plain,
    ...new Map(regions.filter(({ except }) => except.length > 0).map((one) => [canonical(one), one])).values(),
  ];
}

function intersection(some: Region[], others: Region[], side: Side, caveats: string[]): Region[] {
  const settleFor = (around: Region[]): Region[] => {
    caveats.push(TOO_COMPLEX);
    return side === "upper" ? around : [];
  };
  if (isEverywhere(some) || isEverywhere(others)) return isEverywhere(some) ? others : some;
  if (some.length * others.length > MAX_REGIONS) return settleFor(some);
  const meet = (a: Region, b: Region): Region[] => {
    const match = overlap(a.match, b.match);
    if (match === "none") return [];
    if (match === "unknown") return settleFor([a]);
    const all = [...a.except, ...b.except];
    if (all.some((one) => includesMatch(one, match))) return [];
    const except = packed(all.filter((one) => overlap(one, match) !== "none"));
    if (except.length <= MAX_EXCEPTIONS) return [{ match, except }];
    return settleFor([{ match, except: except.slice(0, MAX_EXCEPTIONS) }]);
  };
  return simplified(some.flatMap((a) => others.flatMap((b) => meet(a, b))));
}

function complement(regions: Region[], side: Side, caveats: string[]): Region[] {
  return regions.reduce((rest, { match, except }) => {
    const outside = isEverything(match) ? [] : [{ match: {}, except: [match] }];
    return intersection(rest, [...outside, ...regionsOf(except)], side, caveats);
  }, EVERYWHERE);
}

function derived(from: RequestSet[], make: (side: Side, caveats: string[]) => Region[]): RequestSet {
  const caveats = from.flatMap((one) => one.caveats);
  const [lower, upper] = [make("lower", caveats), make("upper", caveats)];
  const isExact = caveats.length === 0 || JSON.stringify(lower) === JSON.stringify(upper);
  return { lower, upper, caveats: [...new Set(caveats)].filter((caveat) => !isExact || caveat === QUERY_LEFT_OUT) };
}

export function all(conditions: RequestSet[]): RequestSet {
  return derived(conditions, (side, caveats) =>
    conditions.reduce((rest, one) => intersection(rest, one[side], side, caveats), EVERYWHERE),
  );
}

export function any(conditions: RequestSet[]): RequestSet {
  return derived(conditions, (side) => simplified(conditions.flatMap((one) => one[side])));
}

export function not(condition: RequestSet): RequestSet {
  return derived([condition], (side, caveats) =>
    complement(condition[side === "upper" ? "lower" : "upper"], side, caveats),
  );
}

/** The requests whose first matching rule has a true `result`. `otherwise` is for those that none matches. */
export function chosenBy(rules: { result: boolean; when: RequestSet }[], otherwise: boolean): RequestSet {
  return rules.reduceRight(
    (rest, { result, when }) => (result ? any([when, rest]) : all([not(when), rest])),
    otherwise ? ALL_REQUESTS : NO_REQUESTS,
  );
}

/** As a rule spells it. */
export function toRuleScope({ match, except }: Region): RuleScope {
  return { ...(!isEverything(match) && { match }), ...(except.length > 0 && { except }) };
}
