import { Counter, Histogram, type Registry } from "prom-client";
import { publishMetric, samplesBy } from "../runtime/metrics.ts";
import type { Origin } from "./backend.ts";
import type { OriginSet } from "./draining.ts";
import type { FailureReason } from "./failure.ts";

export interface OriginMetrics {
  answered(origin: string, status: number, waitMs: number): void;
  failed(origin: string, reason: FailureReason): void;
  retried(origin: string): void;
}

const WAIT_BUCKETS = [0.005, 0.025, 0.1, 0.25, 0.5, 1, 2.5, 10, 60];

/** The label is the origin's name, so origins with one URL share their series. */
export function createOriginMetrics(registry: Registry, origins: OriginSet): OriginMetrics {
  const byOrigin = { labelNames: ["origin"], registers: [registry] };

  /** Counts in plain numbers, which are read at each scrape. */
  function counter(name: string, help: string, label: string): (origin: string, value: string) => void {
    const totals = new Map<string, Record<string, number>>();
    publishMetric(
      registry,
      name,
      help,
      () => [...totals].flatMap(([origin, counts]) => samplesBy(label, counts, { origin })),
      "origin",
      label,
    );
    return (origin, value) => {
      let counts = totals.get(origin);
      if (!counts) totals.set(origin, (counts = {}));
      counts[value] = (counts[value] ?? 0) + 1;
    };
  }

  function gauge(name: string, help: string, read: (sameName: Origin[]) => number): void {
    publishMetric(
      registry,
      name,
      help,
      () =>
        [...Map.groupBy(origins.current.values(), (one) => one.name)].map(([origin, all]) => [{ origin }, read(all)]),
      "origin",
    );
  }

  const total = (kind: "active" | "idle" | "queued") => (sameName: Origin[]) =>
    sameName.reduce((sum, { backend }) => sum + (backend.load?.()[kind] ?? 0), 0);
  gauge("spindrift_origin_up", "1 unless the origin is down or ejected.", (sameName) =>
    Number(sameName.every(({ health }) => health.state === "up")),
  );
  gauge("spindrift_origin_active_connections", "Connections that carry a request or a tunnel.", total("active"));
  gauge("spindrift_origin_idle_connections", "Connections that are kept for reuse.", total("idle"));
  gauge("spindrift_origin_queued_requests", "Requests that wait for a connection.", total("queued"));

  const answered = counter("spindrift_origin_responses_total", "Responses, by class of status.", "code");
  const failed = counter("spindrift_origin_failures_total", "Tries with no response, or only part of one.", "reason");
  const retries = new Counter({
    name: "spindrift_origin_retries_total",
    help: "Tries after a request's first, by the origin that they went to.",
    ...byOrigin,
  });
  const waits = new Histogram({
    name: "spindrift_origin_first_byte_seconds",
    help: "Time until a response's head, with queueing and connecting.",
    buckets: WAIT_BUCKETS,
    ...byOrigin,
  });

  return {
    answered(origin, status, waitMs) {
      answered(origin, `${Math.floor(status / 100)}xx`);
      waits.observe({ origin }, waitMs / 1000);
    },
    failed,
    retried: (origin) => retries.inc({ origin }),
  };
}
