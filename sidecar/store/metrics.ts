import { Counter, Gauge, type Registry } from "prom-client";
import type { StoreReport } from "./report.ts";

/** The value, or the values by their one label. */
type Reading = number | Record<string, number> | undefined;

/** Publishes the store's plain numbers when they are scraped. */
export function publishStoreMetrics(registry: Registry, report: () => StoreReport): void {
  function publish(name: string, help: string, read: (now: StoreReport) => Reading, label?: string): void {
    const Metric = name.endsWith("_total") ? Counter : Gauge;
    const metric: Counter | Gauge = new Metric({
      name: `spindrift_store_${name}`,
      help,
      labelNames: label ? [label] : [],
      registers: [registry],
      collect() {
        const reading = read(report()) ?? (label ? {} : 0);
        metric.reset();
        if (typeof reading === "number") metric.inc(reading);
        else for (const [value, amount] of Object.entries(reading)) metric.inc({ [label!]: value }, amount);
      },
    });
  }

  function byTier(field: "entries" | "bytes" | "capacityBytes"): (now: StoreReport) => Reading {
    return ({ memory, disk }) => ({ memory: memory[field], ...(disk && { disk: disk[field] }) });
  }

  publish("entries", "Entries in each tier.", byTier("entries"), "tier");
  publish("bytes", "How much of each tier's budget is in use.", byTier("bytes"), "tier");
  publish("capacity_bytes", "Each tier's budget.", byTier("capacityBytes"), "tier");
  publish("memory_bytes", "What the memory budget is spent on.", ({ memory }) => memory.bytesByUse, "use");
  publish("puts_total", "Entries offered to the store.", ({ puts }) => puts, "result");
  publish("removals_total", "Entries that left memory.", ({ memory }) => memory.removals, "reason");
  publish("disk_degraded", "1 while new entries cannot be written to the disk.", ({ disk }) =>
    Number(disk !== undefined && disk.state !== "ok"),
  );
  publish("disk_errors_total", "Failures that took or kept the disk out of use.", ({ disk }) => disk?.errors);
  publish("disk_queued_entries", "Entries that wait to be written.", ({ disk }) => disk?.queued);
  publish("disk_reads_total", "Entries sought on the disk.", ({ disk }) => disk?.reads, "result");
  publish("disk_writes_total", "Entries meant for the disk.", ({ disk }) => disk?.writes, "result");
}
