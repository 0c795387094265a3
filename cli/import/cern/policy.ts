import { asDuration, DAY_SECONDS, parseSeconds, readDuration } from "../amounts.ts";
import { type ConfigBlock, onOff } from "../directives.ts";
import { any, not, type RequestSet } from "../match/request-set.ts";
import {
  type ImportedCacheRule,
  combined,
  heuristicSettings,
  PLAIN_SETTINGS,
  uncached,
  writeRules,
} from "../match/rules.ts";
import { type Directive, ImportError } from "../report.ts";
import type { SpecBuilder } from "../resources.ts";
import { templateCondition } from "./access.ts";

const LIFETIMES = { CacheClean: "maxTtl", CacheUnused: "removeUnusedAfter", CacheDefaultExpiry: "defaultTtl" };

function urlsOf({ report }: ConfigBlock, source: Directive): RequestSet {
  const when = templateCondition(source.args[0], true);
  if (when.caveats.length > 0) report.changed(source, when.caveats[0]!);
  else if (when.upper.length === 0) report.notNeeded(source, "it matches no http URL");
  return when;
}

/** Of the lines of one name, the last that matches wins. */
function rulesFor(conf: ConfigBlock, name: string, field: string): ImportedCacheRule[] {
  const lines = conf.each(name, ([, ...time], source) => {
    const seconds = parseSeconds(time, DAY_SECONDS);
    const regions = urlsOf(conf, source).lower;
    // With no default, a response with no Last-Modified has no lifetime either, and the others keep theirs.
    const value = field === "defaultTtl" && seconds === 0 ? undefined : asDuration(seconds);
    if (field === "defaultTtl" && regions.length > 0) {
      if (value) conf.report.changed(source, "defaultTtl also holds for responses that have Last-Modified");
      else conf.report.notNeeded(source, "zero is the default");
    }
    return regions.map(({ match }) => ({ match, settings: value ? { [field]: value } : {}, source }));
  });
  return [...lines.toReversed().flatMap(({ value }) => value), { match: {}, settings: {} }];
}

export function writeCernPolicy(conf: ConfigBlock, policy: SpecBuilder): void {
  const { report } = conf;
  const factor = conf.last("CacheLastModifiedFactor", ([text = ""]) => {
    if (!/^(off|\d*\.?\d+)$/i.test(text)) throw new ImportError("its value is not a number such as 0.1, or Off");
    return heuristicSettings(Number(text) || 0, Infinity);
  });
  let rules: ImportedCacheRule[] = [{ match: {}, settings: factor?.value ?? {} }];
  for (const [name, field] of Object.entries(LIFETIMES)) rules = combined(rules, rulesFor(conf, name, field), report);

  if (conf.last("CacheExpiryCheck", onOff)?.value === false) {
    // CacheClean still removes a copy.
    rules = rules.map((rule) => ({ ...rule, settings: { ...rule.settings, minTtl: rule.settings.maxTtl ?? "never" } }));
  }
  const [only, never] = ["CacheOnly", "NoCaching"].map((name) => conf.each(name, (_, source) => urlsOf(conf, source)));
  if (only!.length > 0)
    rules = uncached(not(any(only!.map(({ value }) => value))).upper, rules, only![0]!.source, report);
  for (const { value, source } of never!.toReversed()) rules = uncached(value.upper, rules, source, report);

  policy.set("compress", false);
  policy.set("offline", conf.last("CacheNoConnect", onOff)?.value || undefined);
  policy.trySet("fillTimeout", conf.last("CacheLockTimeOut", readDuration));
  writeRules(policy, rules, { ...PLAIN_SETTINGS, removeUnusedAfter: "never" }, report);
}
