import { asDuration, DAY_SECONDS, parseInteger, parseSeconds } from "../amounts.ts";
import { onOff } from "../directives.ts";
import { urlCondition } from "../match/patterns.ts";
import { type ImportedCacheRule, heuristicSettings, PLAIN_SETTINGS, uncached, writeRules } from "../match/rules.ts";
import { type Directive, ImportError } from "../report.ts";
import type { SpecBuilder } from "../resources.ts";
import { SquidOptions, unquoted } from "./read.ts";
import { type SquidSite, urlSpaceOf } from "./site.ts";

const NEGATIVE_STATUSES = [400, 403, 404, 405, 414, 500, 501, 502, 503, 504];
/** What Squid does where no refresh_pattern matches. */
const UNMATCHED = heuristicSettings(0.2, 3 * DAY_SECONDS);
const PRIVATE_OPTIONS = [
  "ignore-no-store",
  "ignore-private",
  "ignore-auth",
  "ignore-no-cache",
  "ignore-must-revalidate",
];

function lifetimes(
  { report }: SquidSite,
  source: Directive,
  [least, share = "", most, ...rest]: string[],
): ImportedCacheRule["settings"] {
  const [minSeconds, maxSeconds] = [least, most].map(
    (text) => parseInteger(text, 0, 1e12, "a time in minutes") * 60,
  ) as [number, number];
  const factor = Number(/^(\d+(?:\.\d+)?)%?$/.exec(share)?.[1]) / 100;
  if (Number.isNaN(factor)) throw new ImportError("it has no percentage");
  const options = new SquidOptions(rest);
  const overrides = options.has("override-expire") && minSeconds > 0;
  const isFixed = options.has("override-lastmod") || minSeconds >= maxSeconds;
  let settings: ImportedCacheRule["settings"] = { defaultTtl: asDuration(Math.min(minSeconds, maxSeconds)) };
  if (minSeconds === 0 && maxSeconds > 0) settings = heuristicSettings(factor, maxSeconds);
  else if (!isFixed)
    report.changed(source, "a response that states no lifetime lives for the minimum, whenever it was last modified");

  const refused = PRIVATE_OPTIONS.filter((name) => options.has(name));
  if (refused.length > 0)
    report.changed(source, `${refused.join(", ")} is left out: what an origin keeps private or checked stays so`);
  const maxStale = options.take("max-stale");
  options.take("reload-into-ims");
  const own = {
    minTtl: overrides ? asDuration(minSeconds) : undefined,
    clientDirectives: options.has("ignore-reload") ? "Ignore" : undefined,
    staleIfError: maxStale === undefined ? undefined : asDuration(parseSeconds([maxStale])),
  };
  options.reportRest(source, report);
  return { ...settings, ...own };
}

function refreshRules(site: SquidSite): ImportedCacheRule[] {
  const { conf, report } = site;
  const lists = conf.each("refresh_pattern", (args, source) => {
    const [text = "", ...rest] = /^[-+]i$/.test(args[0] ?? "") ? args.slice(1) : args;
    const when = urlCondition({ text: unquoted(text), ignoresCase: args[0] === "-i" }, urlSpaceOf(site, "cache"));
    if (when.upper.length === 0 && when.caveats.length === 0) {
      report.notNeeded(source, "it matches no http or https URL");
      return [];
    }
    const settings = lifetimes(site, source, rest);
    if (when.caveats.length > 0)
      report.note(
        source,
        when.lower.length > 0 ? "changed" : "dropped",
        `it applies to fewer URLs, since ${when.caveats[0]}`,
      );
    return when.lower.map(({ match }) => ({ match, settings, source }));
  });
  return [...lists.flatMap(({ value }) => value), { match: {}, settings: UNMATCHED }];
}

/** Squid's defaults are stated, since they are not Spindrift's. */
function generalSettings({ conf, ports, report }: SquidSite, policy: SpecBuilder): ImportedCacheRule["settings"] {
  const ignoring = ports.filter(({ options }) => options.has("ignore-cc"));
  if (ignoring.length < ports.length)
    for (const { source } of ignoring) report.changed(source, "ignore-cc holds for all ports or for none");
  const negative = conf.last("negative_ttl", (args) => parseSeconds(args));
  if (negative?.value)
    policy.set("negativeCaching", [{ statuses: NEGATIVE_STATUSES, ttl: asDuration(negative.value) }]);
  policy.set("setCookie", "Strip");
  policy.set("compress", false);
  return {
    clientDirectives: ignoring.length === ports.length ? "Ignore" : "Honor",
    staleIfError: asDuration(conf.last("max_stale", (args) => parseSeconds(args))?.value ?? 7 * DAY_SECONDS),
  };
}

export function writePolicy(site: SquidSite): void {
  const { conf, acls, report, resources, spec, mode } = site;
  const policy = resources.addPolicy(spec);
  const general = generalSettings(site, policy);
  if (mode === "Reverse" && conf.all("esi_parser", "httpd_accel_surrogate_id").length > 0)
    policy.set("esi.mode", "Marked");

  let rules = refreshRules(site);
  const offline = conf.last("offline_mode", onOff);
  if (offline?.value) {
    report.changed(
      offline.source,
      "copies never expire and misses are still fetched, as in Squid; to fetch nothing, set offline",
    );
    conf.noteAll("refresh_pattern", "under offline_mode nothing expires");
    rules = [{ match: {}, settings: { minTtl: "never" } }];
  }
  for (const names of ["cache no_cache", "store_miss", "send_hit"]) {
    const list = acls.list(names, "cache");
    rules = uncached(acls.deniedBy(list).upper, rules, list[0]?.source, report);
  }
  for (const [field, value] of Object.entries(general)) policy.set(field, value);
  writeRules(policy, rules, { ...general, ...PLAIN_SETTINGS }, report);
}
