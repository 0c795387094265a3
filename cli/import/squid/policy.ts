import { DAY_SECONDS, duration, integerOf, secondsOf } from "../amounts.ts";
import { onOff } from "../directives.ts";
import { heuristicSettings, PLAIN_SETTINGS } from "../heuristic.ts";
import { urlCondition } from "../match/patterns.ts";
import { type Rule, uncached, writeRules } from "../match/rules.ts";
import { type Directive, Unfit } from "../report.ts";
import type { Spec } from "../resources.ts";
import { Options } from "./options.ts";
import { unquoted } from "./read.ts";
import type { Site } from "./site.ts";
import { trafficOf } from "./traffic.ts";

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
  { report }: Site,
  source: Directive,
  [least, share = "", most, ...rest]: string[],
): Rule["settings"] {
  const [minSeconds, maxSeconds] = [least, most].map((text) => integerOf(text, 0, 1e12, "a time in minutes") * 60) as [
    number,
    number,
  ];
  const factor = Number(/^(\d+(?:\.\d+)?)%?$/.exec(share)?.[1]) / 100;
  if (Number.isNaN(factor)) throw new Unfit("it has no percentage");
  const options = new Options(rest);
  const overrides = options.has("override-expire") && minSeconds > 0;
  const isFixed = options.has("override-lastmod") || minSeconds >= maxSeconds;
  let settings: Rule["settings"] = { defaultTtl: duration(Math.min(minSeconds, maxSeconds)) };
  if (minSeconds === 0 && maxSeconds > 0) settings = heuristicSettings(factor, maxSeconds);
  else if (!isFixed)
    report.note(
      source,
      "changed",
      "a response that states no lifetime lives for the minimum, whenever it was last modified",
    );

  const refused = PRIVATE_OPTIONS.filter((name) => options.has(name));
  if (refused.length > 0)
    report.note(
      source,
      "changed",
      `${refused.join(", ")} is left out: what an origin keeps private or checked stays so`,
    );
  const maxStale = options.take("max-stale");
  options.take("reload-into-ims");
  const own = {
    minTtl: overrides ? duration(minSeconds) : undefined,
    clientDirectives: options.has("ignore-reload") ? "Ignore" : undefined,
    staleIfError: maxStale === undefined ? undefined : duration(secondsOf([maxStale])),
  };
  options.reportRest(source, report);
  return { ...settings, ...own };
}

function refreshRules(site: Site): Rule[] {
  const { conf, report } = site;
  const lists = conf.each("refresh_pattern", (args, source) => {
    const [text = "", ...rest] = /^[-+]i$/.test(args[0] ?? "") ? args.slice(1) : args;
    const when = urlCondition({ text: unquoted(text), ignoresCase: args[0] === "-i" }, trafficOf(site, "cache"));
    if (when.most.length === 0 && when.doubts.length === 0) {
      report.note(source, "not needed", "it matches no http or https URL");
      return [];
    }
    const settings = lifetimes(site, source, rest);
    if (when.doubts.length > 0)
      report.note(
        source,
        when.least.length > 0 ? "changed" : "dropped",
        `it applies to fewer URLs, since ${when.doubts[0]}`,
      );
    return when.least.map(({ match }) => ({ match, settings, source }));
  });
  return [...lists.flatMap(({ value }) => value), { match: {}, settings: UNMATCHED }];
}

/** Squid's defaults are stated, since they are not Spindrift's. */
function generalSettings({ conf, ports, report }: Site, policy: Spec): Rule["settings"] {
  const ignoring = ports.filter(({ options }) => options.has("ignore-cc"));
  if (ignoring.length < ports.length)
    for (const { source } of ignoring) report.note(source, "changed", "ignore-cc holds for all ports or for none");
  const negative = conf.last("negative_ttl", (args) => secondsOf(args));
  if (negative?.value) policy.set("negativeCaching", [{ statuses: NEGATIVE_STATUSES, ttl: duration(negative.value) }]);
  policy.set("setCookie", "Strip");
  policy.set("compress", false);
  return {
    clientDirectives: ignoring.length === ports.length ? "Ignore" : "Honor",
    staleIfError: duration(conf.last("max_stale", (args) => secondsOf(args))?.value ?? 7 * DAY_SECONDS),
  };
}

export function writePolicy(site: Site): void {
  const { conf, acls, report, resources, spec, mode } = site;
  const policy = resources.addPolicy(spec);
  const general = generalSettings(site, policy);
  if (mode === "Reverse" && conf.all("esi_parser", "httpd_accel_surrogate_id").length > 0)
    policy.set("esi.mode", "Marked");

  let rules = refreshRules(site);
  const offline = conf.last("offline_mode", onOff);
  if (offline?.value) {
    report.note(
      offline.source,
      "changed",
      "copies never expire and misses are still fetched, as in Squid; to fetch nothing, set offline",
    );
    conf.dismiss("refresh_pattern", "under offline_mode nothing expires");
    rules = [{ match: {}, settings: { minTtl: "never" } }];
  }
  for (const names of [["cache", "no_cache"], ["store_miss"], ["send_hit"]]) {
    const rulings = conf.all(...names).map((source) => acls.ruling(source, source.args, "cache"));
    rules = uncached(acls.deniedBy(rulings).most, rules, rulings[0]?.source, report);
  }
  for (const [field, value] of Object.entries(general)) policy.set(field, value);
  writeRules(policy, rules, { ...general, ...PLAIN_SETTINGS }, report);
}
