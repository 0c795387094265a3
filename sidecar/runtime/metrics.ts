import { Counter, Gauge, type Registry } from "prom-client";

/** A value with its labels. One that is undefined is left out. */
export type MetricSample = [labels: Record<string, string>, value: number | undefined];

/** A metric's value; or its values by its one label; or each value with its labels. Undefined counts as none or zero. */
export type MetricReading = number | Record<string, number> | MetricSample[] | undefined;

/** Publishes plain numbers that are read at each scrape: as a counter if the name ends in `_total`, or else a gauge. */
export function publishMetric(
  registry: Registry,
  name: string,
  help: string,
  read: () => MetricReading,
  ...labelNames: string[]
): void {
  const [label] = labelNames;
  function collect(this: Pick<Counter, "reset" | "inc">): void {
    const reading = read() ?? [];
    this.reset();
    if (typeof reading === "number") return this.inc(reading);
    for (const [labels, value] of Array.isArray(reading) ? reading : samplesBy(label!, reading)) {
      if (value !== undefined) this.inc(labels, value);
    }
  }
  new (name.endsWith("_total") ? Counter : Gauge)({ name, help, labelNames, registers: [registry], collect });
}

/** One sample for each count, with its key as the value of `label`. */
export function samplesBy(label: string, counts: Record<string, number>, otherLabels = {}): MetricSample[] {
  return Object.entries(counts).map(([value, count]) => [{ ...otherLabels, [label]: value }, count]);
}
