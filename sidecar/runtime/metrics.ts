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

/** Publishes the series that `read` gives at each scrape: as a counter if the name ends in `_total`, else as a gauge. */
export function publishSeries(
  registry: Registry,
  name: string,
  help: string,
  labelNames: string[],
  read: () => [labels: Record<string, string>, value: number | undefined][],
): void {
  function collect(this: Pick<Counter, "reset" | "inc">): void {
    this.reset();
    for (const [labels, value] of read()) if (value !== undefined) this.inc(labels, value);
  }
  const options = { name, help, labelNames, registers: [registry], collect };
  void (name.endsWith("_total") ? new Counter(options) : new Gauge(options));
}
