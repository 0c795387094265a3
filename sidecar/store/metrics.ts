import type { Registry } from "prom-client";
import { type MetricReading, publishMetric } from "../runtime/metrics.ts";
import type { StoreReport } from "./report.ts";

/** Publishes the store's plain numbers when they are scraped. */
export function publishStoreMetrics(registry: Registry, report: () => StoreReport): void {
  function publish(name: string, help: string, read: (now: StoreReport) => MetricReading, ...label: string[]): void {
    publishMetric(registry, `spindrift_store_${name}`, help, () => read(report()), ...label);
  }

  function byTier(field: "entries" | "bytes" | "capacityBytes"): (now: StoreReport) => MetricReading {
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
