import { Counter, Gauge, type Registry } from "prom-client";

/** Publishes plain numbers as a counter with one label. They are read at each scrape, so counting is one addition. */
export function publishCounter(
  registry: Registry,
  name: string,
  help: string,
  label: string,
  totals: Record<string, number>,
): void {
  new Counter({
    name,
    help,
    registers: [registry],
    labelNames: [label],
    collect() {
      this.reset();
      for (const [value, total] of Object.entries(totals)) this.inc({ [label]: value }, total);
    },
  });
}

/** Publishes a gauge that `collect` sets at each scrape. */
export function publishGauge(
  registry: Registry,
  name: string,
  help: string,
  collect: (gauge: Gauge) => void,
  labelNames: string[] = [],
): void {
  new Gauge({
    name,
    help,
    registers: [registry],
    labelNames,
    collect() {
      collect(this);
    },
  });
}

export type MetricSample = [labels: Record<string, string>, value: number];

/** Publishes what `read` gives at each scrape: as a counter if the name ends in `_total`, otherwise as a gauge. */
export function publishSamples(
  registry: Registry,
  name: string,
  help: string,
  labelNames: string[],
  read: () => MetricSample[],
): void {
  const metric = new (name.endsWith("_total") ? Counter : Gauge)({
    name,
    help,
    labelNames,
    registers: [registry],
    collect(): void {
      metric.reset();
      for (const [labels, value] of read()) metric.inc(labels, value);
    },
  });
}

/** One sample for each count, with its key as the value of `label`. */
export function samplesBy(label: string, counts: Record<string, number>, otherLabels = {}): MetricSample[] {
  return Object.entries(counts).map(([value, count]) => [{ ...otherLabels, [label]: value }, count]);
}
