import { RE2JS } from "re2js";
import type { ProxyMatch } from "../../../crds/fields/proxy-match.ts";
import { compileGlobs } from "../../../sidecar/http/match.ts";
import { addressRange, networksOf, portRange, portsOf, shared, without } from "./ranges.ts";

export const MAX_PATTERN_LENGTH = 1024;
/** The most values that a schema takes under each key. */
const MAX_VALUES = {
  hosts: 256,
  paths: 256,
  methods: 256,
  from: 1024,
  to: 1024,
  ports: 256,
  toPorts: 256,
  users: 1024,
};
type ListKey = keyof typeof MAX_VALUES;
type Values = (string | number)[];
const LIST_KEYS = Object.keys(MAX_VALUES) as ListKey[];

export const canonical = (match: object): string =>
  JSON.stringify(
    Object.entries(match)
      .filter(([, value]) => value !== undefined)
      .toSorted(([a], [b]) => (a < b ? -1 : 1)),
  );
export const isEverything = (match: ProxyMatch): boolean => canonical(match) === "[]";

/** Undefined: no list of globs says it. A glob that fits another's spelling covers all that the other does. */
function sharedGlobs(some: string[], others: string[]): string[] | undefined {
  const [inSome, inOthers] = [compileGlobs(some), compileGlobs(others)];
  const open = (globs: string[], isCovered: (glob: string) => boolean): string[][] =>
    globs.filter((glob) => glob.includes("*") && !isCovered(glob)).map((glob) => glob.split("*"));
  const rest = open(others, inSome);
  const mayMeet = (a: string[], b: string[]): boolean =>
    (a[0]!.startsWith(b[0]!) || b[0]!.startsWith(a[0]!)) &&
    (a.at(-1)!.endsWith(b.at(-1)!) || b.at(-1)!.endsWith(a.at(-1)!));
  if (open(some, inOthers).some((a) => rest.some((b) => mayMeet(a, b)))) return undefined;
  return [...new Set([...some.filter(inOthers), ...others.filter(inSome)])];
}

function sharedValues(key: ListKey, a: Values, b: Values): Values | undefined {
  if (key === "toPorts") return portsOf(shared(a.map(portRange), b.map(portRange)));
  if (key === "methods" || key === "ports") return a.filter((value) => b.includes(value));
  const [some, others] = [a as string[], b as string[]];
  if (key === "from" || key === "to") return networksOf(shared(some.map(addressRange), others.map(addressRange)));
  return sharedGlobs(some, others);
}

function regexOf(globs: string[]): string {
  return `(?s)^(?:${globs.map((glob) => glob.split("*").map(RE2JS.quote).join(".*")).join("|")})$`;
}

/** The requests that both take in: one match, `none`, or `unknown` where no one match can say it. */
export function overlap(a: ProxyMatch, b: ProxyMatch): ProxyMatch | "none" | "unknown" {
  const both: ProxyMatch = { ...a, ...b };
  let isKnown = !a.pathRegex || !b.pathRegex || a.pathRegex === b.pathRegex;
  for (const key of LIST_KEYS.filter((key) => a[key] && b[key])) {
    const values = sharedValues(key, a[key]!, b[key]!);
    if (values?.length === 0) return "none";
    if (values && values.length <= MAX_VALUES[key]) Object.assign(both, { [key]: values });
    else if (key === "paths" && !both.pathRegex && regexOf(a.paths!).length <= MAX_PATTERN_LENGTH) {
      both.pathRegex = regexOf(a.paths!);
    } else isKnown = false;
  }
  if (!isKnown) return "unknown";
  if (!a.headers || !b.headers) return both;
  const headers = sharedHeaders(a.headers, b.headers);
  return headers ? { ...both, headers } : "unknown";
}

/** Undefined if no one map says it. A request may repeat a header, with a value for each list of globs. */
function sharedHeaders(some: Record<string, string[]>, others: typeof some): typeof some | undefined {
  const both = { ...some, ...others };
  for (const [name, globs] of Object.entries(some)) {
    if (globs.every(compileGlobs(both[name]!))) both[name] = globs;
    else if (!both[name]!.every(compileGlobs(globs))) return undefined;
  }
  return Object.keys(both).length <= 32 ? both : undefined;
}

/** True only if `outer` surely takes in every request that `inner` does. */
export function includesMatch(outer: ProxyMatch, inner: ProxyMatch): boolean {
  if (outer.pathRegex && outer.pathRegex !== inner.pathRegex) return false;
  const hasAll = ([name, globs]: [string, string[]]): unknown => inner.headers?.[name]?.every(compileGlobs(globs));
  if (!Object.entries(outer.headers ?? {}).every(hasAll)) return false;
  return LIST_KEYS.every((key) => {
    const [wide, narrow] = [outer[key], inner[key]] as (string[] | undefined)[];
    if (!wide || !narrow) return !wide;
    if (key === "methods" || key === "ports") return narrow.every((value) => wide.includes(value));
    if (key === "hosts" || key === "paths" || key === "users") return narrow.every(compileGlobs(wide));
    const rangeOf = key === "toPorts" ? portRange : addressRange;
    return without(narrow.map(rangeOf), wide.map(rangeOf)).length === 0;
  });
}

export function chunks<Item>(items: Item[], length: number): Item[][] {
  return Array.from({ length: Math.ceil(items.length / length) }, (_, at) =>
    items.slice(at * length, (at + 1) * length),
  );
}

function joinedPatterns(patterns: string[]): string[] {
  const joined: string[] = [];
  for (const pattern of new Set(patterns)) {
    const longer = `${joined.at(-1)}|${pattern}`;
    if (joined.length > 0 && longer.length <= MAX_PATTERN_LENGTH) joined[joined.length - 1] = longer;
    else joined.push(pattern);
  }
  return joined;
}

/** The same requests in as few matches as the schema's bounds allow. */
export function packed(matches: ProxyMatch[]): ProxyMatch[] {
  if (matches.some(isEverything)) return [{}];
  let result = [...new Map(matches.map((match) => [canonical(match), match])).values()];
  for (const key of [...LIST_KEYS, "pathRegex"] as const) {
    const groups = Map.groupBy(result, (match) => (match[key] ? canonical({ ...match, [key]: undefined }) : match));
    result = [...groups.values()].flatMap((group): ProxyMatch[] => {
      if (!group[0]![key]) return group;
      const values = [...new Set(group.flatMap((match) => match[key] as Values))];
      const parts = key === "pathRegex" ? joinedPatterns(values as string[]) : chunks(values, MAX_VALUES[key]);
      return parts.map((part) => ({ ...group[0], [key]: part }));
    });
  }
  return result;
}
