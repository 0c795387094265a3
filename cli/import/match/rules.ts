import type { Match } from "../../../crds/fields/match.ts";
import type { ProxyMatch } from "../../../crds/fields/proxy-match.ts";
import { HEURISTIC } from "../../../crds/replica-policy.ts";
import { asDuration } from "../amounts.ts";
import type { Directive, ImportReport } from "../report.ts";
import type { SpecBuilder } from "../resources.ts";
import { canonical, includesMatch, isEverything, overlap, packed } from "./overlap.ts";
import { addressRange, ALL_ADDRESSES, networksOf, without } from "./ranges.ts";
import type { Region } from "./request-set.ts";

/** One of a list in which the first match wins. */
export interface ImportedCacheRule {
  match: Match;
  settings: Record<string, unknown>;
  source?: Directive;
}

const MAX_RULES = 256;
const UNCACHED = { strategy: "PureProxy" };

export const matchKeys = (match: ProxyMatch): string[] => Object.keys(match).filter((key) => match[key as "to"]);
/** Whether a field that takes a Match can take this. */
export const isPlain = ({ to, toPorts, users }: ProxyMatch): boolean => !to && !toPorts && !users;

/** The same requests, with the exceptions that only name clients taken out of `from`. */
export function subtracted({ match, except }: Region): Region[] {
  const clients = except.filter((one) => String(matchKeys(one)) === "from");
  if (clients.length === 0) return [{ match, except }];
  const left = without(
    match.from?.map(addressRange) ?? [ALL_ADDRESSES],
    clients.flatMap(({ from }) => from!.map(addressRange)),
  );
  const matches = left.length > 0 ? packed([{ ...match, from: networksOf(left) }]) : [];
  return matches.map((one) => ({ match: one, except: except.filter((other) => !clients.includes(other)) }));
}

/** Without the rules that an earlier one hides. */
function reachable(rules: ImportedCacheRule[]): ImportedCacheRule[] {
  const kept: ImportedCacheRule[] = [];
  for (const rule of rules) {
    if (kept.length <= MAX_RULES && !kept.some(({ match }) => includesMatch(match, rule.match))) kept.push(rule);
  }
  return kept;
}

/** The rules for the requests that `match` takes in. Undefined if no match can say some of them. */
function within(match: Match, rules: ImportedCacheRule[]): ImportedCacheRule[] | undefined {
  const found: ImportedCacheRule[] = [];
  for (const rule of rules) {
    const both = overlap(match, rule.match);
    if (both === "unknown") return undefined;
    if (both !== "none") found.push({ ...rule, match: both });
    if (includesMatch(rule.match, match)) break;
  }
  return found;
}

/** One list that gives each request the settings of both. Each list ends with a rule for every request. */
export function combined(
  some: ImportedCacheRule[],
  others: ImportedCacheRule[],
  report: ImportReport,
): ImportedCacheRule[] {
  const pairs = reachable(some).flatMap((rule) => {
    const inner = within(rule.match, reachable(others));
    if (!inner) report.changed(rule.source, "where it applies, only the general settings of other directives do");
    return (inner ?? [{ ...others.at(-1)!, match: rule.match }]).map((other) => ({
      match: other.match,
      settings: { ...rule.settings, ...other.settings },
      source: other.source ?? rule.source,
    }));
  });
  return reachable(pairs);
}

/** Puts rules first that keep these requests out of the cache. Where a match cannot say it, more are kept out. */
export function uncached(
  regions: Region[],
  rules: ImportedCacheRule[],
  source: Directive | undefined,
  report: ImportReport,
): ImportedCacheRule[] {
  return regions.flatMap(subtracted).reduceRight((rest, { match, except }) => {
    const { to: _to, toPorts: _toPorts, users: _users, ...plain } = match;
    const spared = except.map((one) => (isPlain(one) ? within(one, rest) : undefined));
    if (!isPlain(match) || spared.includes(undefined)) {
      report.closed(source, "a policy's match cannot say it exactly, so more requests pass the cache by");
    }
    return reachable([...spared.flatMap((some) => some ?? []), { match: plain, settings: UNCACHED, source }, ...rest]);
  }, rules);
}

/** `inherited` has the value that a rule must state for a field which it leaves alone and the policy's own settings set. */
export function writeRules(
  policy: SpecBuilder,
  given: ImportedCacheRule[],
  inherited: ImportedCacheRule["settings"],
  report: ImportReport,
): void {
  const rules = reachable(given);
  if (rules.length > MAX_RULES || !isEverything(rules.at(-1)!.match)) {
    report.closed(rules.at(-1)!.source, `a policy takes ${MAX_RULES} rules; what they do not match is not cached`);
    rules.splice(MAX_RULES, Infinity, { match: {}, settings: UNCACHED });
  }
  const general = rules.pop()!;
  while (rules.length > 0 && canonical(rules.at(-1)!.settings) === canonical(general.settings)) rules.pop();
  // No value of defaultTtl brings the heuristic back, so a rule must not inherit one.
  const canInherit = Object.entries(general.settings).every(
    ([field, value]) =>
      value === undefined ||
      field in inherited ||
      rules.every(({ settings }) => settings === UNCACHED || settings[field] !== undefined),
  );
  if (!canInherit) rules.push({ ...general, match: { paths: ["*"] } });
  const own = canInherit ? general.settings : {};
  for (const [field, value] of Object.entries(own)) policy.set(field, value);
  const restated = Object.entries(inherited).filter(([field]) => own[field] !== undefined);
  policy.set(
    "rules",
    rules.map(({ match, settings }) => {
      const stated = Object.entries(settings).filter(([, value]) => value !== undefined);
      return { match, ...Object.fromEntries(settings === UNCACHED ? stated : [...restated, ...stated]) };
    }),
  );
}

const MAX_FACTOR = 10;

/** What a rule must state so as not to inherit another's. */
export const PLAIN_SETTINGS = { strategy: "Http", minTtl: "0s", maxTtl: "never", heuristic: HEURISTIC };

/** For a rule that lets a response with no stated lifetime live for a share of the time since it last changed. */
export function heuristicSettings(factor: number, maxSeconds: number): Record<string, unknown> {
  return {
    heuristic: {
      factor: Math.min(factor, MAX_FACTOR),
      max: maxSeconds === Infinity ? "never" : asDuration(maxSeconds),
    },
  };
}
