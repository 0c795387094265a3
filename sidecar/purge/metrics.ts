import { Histogram, type Registry } from "prom-client";
import { publishCounter, publishGauge } from "../runtime/metrics.ts";
import type { PurgeService } from "./service.ts";

export interface PurgeMetrics {
  counts: Record<"done" | "pending" | "unconfirmed" | "forbidden" | "not-understood", number>;
  durations: Histogram;
}

export function publishPurgeMetrics(registry: Registry, service: PurgeService): PurgeMetrics {
  const counts = { done: 0, pending: 0, unconfirmed: 0, forbidden: 0, "not-understood": 0 };
  publishCounter(registry, "spindrift_purges_total", "Purges that this replica was sent.", "result", counts);
  publishGauge(registry, "spindrift_purge_lag_seconds", "How far back this replica may have missed a purge.", (gauge) =>
    gauge.set(service.status().lagSeconds),
  );
  publishGauge(registry, "spindrift_purge_up_to_date", "1 while the lag is within purge.maxDelay, else 0.", (gauge) =>
    gauge.set(Number(service.status().upToDate)),
  );
  const durations = new Histogram({
    name: "spindrift_purge_duration_seconds",
    help: "The time from accepting a purge to answering it.",
    buckets: [0.001, 0.005, 0.025, 0.1, 0.5, 1, 2.5],
    registers: [registry],
  });
  return { counts, durations };
}
