import { asSize, integerIn, parseInteger } from "../amounts.ts";
import { all, any, not, type RequestSet, toRuleScope } from "../match/request-set.ts";
import { isPlain, subtracted } from "../match/rules.ts";
import { type Directive, ImportError } from "../report.ts";
import type { SquidSite } from "./site.ts";

/** The buckets of each class, in the order of delay_parameters. */
const CLASSES = [
  ["aggregate"],
  ["aggregate", "client"],
  ["aggregate", "network", "client"],
  ["aggregate", "network", "client", "user"],
  ["tag"],
];

function bucketOf(text = ""): object | undefined {
  if (/^(none|-1\/-?\d+)$/i.test(text)) return undefined;
  const [rate, burst] = /^\d+\/\d+$/.test(text)
    ? text.split("/").map((part) => parseInteger(part, 1, 1e15, "a bucket's size"))
    : [];
  if (!rate || !burst) throw new ImportError("a bucket is not restore/maximum, or none");
  return { rate: asSize(rate), burst: asSize(burst) };
}

function bucketsOf({ report }: SquidSite, kind: Directive | undefined, source: Directive): Record<string, object> {
  const names = CLASSES[Number(kind?.args[1]) - 1];
  if (!names) throw new ImportError("its pool has no delay_class from 1 to 5");
  const given = names.flatMap((name, index) => {
    const bucket = bucketOf(source.args[index + 1]);
    const isKnown = name !== "user" && name !== "tag";
    if (bucket && !isKnown) report.dropped(source, `a pool has no bucket for each ${name}`);
    return bucket && isKnown ? [[name, bucket]] : [];
  });
  return Object.fromEntries(given);
}

export function writeDelayPools(site: SquidSite): void {
  const { conf, acls, spec, report } = site;
  const count = conf.last("delay_pools", integerIn(0, 65_535));
  const lines = conf.each("delay_class delay_parameters delay_access", ([number]) =>
    parseInteger(number, 1, count?.value ?? 0, "its pool's number"),
  );
  if (count && lines.length === 0) report.notNeeded(count.source, "no pool is described");
  /** The requests of pools with no limit, which no later pool may take. */
  const spared: RequestSet[] = [];
  for (const [, own] of [...Map.groupBy(lines, ({ value }) => value)].toSorted(([a], [b]) => a - b)) {
    const named = (key: string): Directive[] => own.flatMap(({ source }) => (source.key === key ? [source] : []));
    const source = named("delay_parameters").at(-1);
    const rules = named("delay_access").map((line) => acls.rule(line, line.args.slice(1), "cache"));
    const when = acls.allowedBy(rules, false);
    const buckets =
      (source && report.attempt(source, () => bucketsOf(site, named("delay_class").at(-1), source))) ?? {};
    if (Object.keys(buckets).length === 0 || when.lower.length === 0) {
      for (const line of own)
        report.notNeeded(line.source, "its pool limits nothing; no later pool takes its requests");
      spared.push(when);
      continue;
    }
    const regions = all([when, not(any(spared))]).lower.flatMap(subtracted);
    const usable = regions.filter(({ match, except }) => except.length === 0 && isPlain(match));
    if (usable.length < regions.length)
      report.dropped(
        source,
        "a pool's match has no exceptions, users or destinations, so those requests are not slowed",
      );
    if (usable.length > 1 && buckets.aggregate)
      report.changed(source, `it becomes ${usable.length} pools, each with buckets of its own`);
    if (usable.length > 0) report.changed(source, "it slows hits too, and each replica has its own buckets");
    for (const region of usable) spec.append("delayPools", { value: { ...toRuleScope(region), ...buckets }, source });
  }
}
