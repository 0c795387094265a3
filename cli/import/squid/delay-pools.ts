import { integerOf, size } from "../amounts.ts";
import { all, any, type Condition, not, scopeOf } from "../match/condition.ts";
import { isPlain, subtracted } from "../match/rules.ts";
import { type Directive, Unfit } from "../report.ts";
import type { Site } from "./site.ts";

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
    ? text.split("/").map((part) => integerOf(part, 1, 1e15, "a bucket's size"))
    : [];
  if (!rate || !burst) throw new Unfit("a bucket is not restore/maximum, or none");
  return { rate: size(rate), burst: size(burst) };
}

function bucketsOf({ report }: Site, kind: Directive | undefined, source: Directive): Record<string, object> {
  const names = CLASSES[Number(kind?.args[1]) - 1];
  if (!names) throw new Unfit("its pool has no delay_class from 1 to 5");
  const given = names.flatMap((name, index) => {
    const bucket = bucketOf(source.args[index + 1]);
    const isKnown = name !== "user" && name !== "tag";
    if (bucket && !isKnown) report.note(source, "dropped", `a pool has no bucket for each ${name}`);
    return bucket && isKnown ? [[name, bucket]] : [];
  });
  return Object.fromEntries(given);
}

export function writeDelayPools(site: Site): void {
  const { conf, acls, spec, report } = site;
  const count = conf.last("delay_pools", ([text]) => integerOf(text, 0, 65_535));
  const lines = conf.each("delay_class delay_parameters delay_access", ([number]) =>
    integerOf(number, 1, count?.value ?? 0, "its pool's number"),
  );
  if (count && lines.length === 0) report.note(count.source, "not needed", "no pool is described");
  /** The requests of pools with no limit, which no later pool may take. */
  const spared: Condition[] = [];
  for (const [, own] of [...Map.groupBy(lines, ({ value }) => value)].toSorted(([a], [b]) => a - b)) {
    const named = (key: string): Directive[] => own.flatMap(({ source }) => (source.key === key ? [source] : []));
    const source = named("delay_parameters").at(-1);
    const when = acls.allowedBy(
      named("delay_access").map((line) => acls.ruling(line, line.args.slice(1), "cache")),
      false,
    );
    const buckets =
      (source && report.attempt(source, () => bucketsOf(site, named("delay_class").at(-1), source))) ?? {};
    if (Object.keys(buckets).length === 0 || when.least.length === 0) {
      for (const line of own)
        report.note(line.source, "not needed", "its pool limits nothing; no later pool takes its requests");
      spared.push(when);
      continue;
    }
    const regions = all([when, not(any(spared))]).least.flatMap(subtracted);
    const usable = regions.filter(({ match, except }) => except.length === 0 && isPlain(match));
    if (usable.length < regions.length)
      report.note(
        source,
        "dropped",
        "a pool's match has no exceptions, users or destinations, so those requests are not slowed",
      );
    if (usable.length > 1 && buckets.aggregate)
      report.note(source, "changed", `it becomes ${usable.length} pools, each with buckets of its own`);
    if (usable.length > 0) report.note(source, "changed", "it slows hits too, and each replica has its own buckets");
    for (const region of usable) spec.append("delayPools", { value: { ...scopeOf(region), ...buckets }, source });
  }
}
