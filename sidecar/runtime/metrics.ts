import { Counter, Gauge, type Registry } from "prom-client";

/** A metric's value; or its values by its one label; or each value with its labels. Undefined counts as none or zero. */
export type MetricReading = number | Record<string, number> | [Record<string, string>, number][] | undefined;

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
    if (typeof reading === "number") this.inc(reading);
    else if (Array.isArray(reading)) for (const [labels, value] of reading) this.inc(labels, value);
    else for (const [key, value] of Object.entries(reading)) this.inc({ [label!]: key }, value);
  }
  new (name.endsWith("_total") ? Counter : Gauge)({ name, help, labelNames, registers: [registry], collect });
}

/** Publishes totals as a counter with one label. They are read at each scrape, so counting is one addition. */
export function publishCounter(
  registry: Registry,
  name: string,
  help: string,
  label: string,
  totals: Record<string, number>,
): void {
  publishMetric(registry, name, help, () => totals, label);
}

/** Publishes a gauge that `collect` sets at each scrape. */
export function publishGauge(
  registry: Registry,
  name: string,
  help: string,
  collect: (gauge: Gauge) => void,
  labelNames: string[] = [],
): void {
  const gauge: Gauge = new Gauge({ name, help, registers: [registry], labelNames, collect: () => collect(gauge) });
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
