import { Counter, Gauge, Histogram, type Registry } from "prom-client";
import type { Origin } from "./backend.ts";
import type { FailureReason } from "./failure.ts";

export interface OriginMetrics {
  answered(origin: Pick<Origin, "name">, status: number, waitMs: number): void;
  failed(origin: Pick<Origin, "name">, reason: FailureReason): void;
  retried(origin: Pick<Origin, "name">): void;
}

const WAIT_BUCKETS = [0.005, 0.025, 0.1, 0.25, 0.5, 1, 2.5, 10, 60];

/** Origins with one URL share their series. */
export function createOriginMetrics(registry: Registry, origins: () => Iterable<Origin>): OriginMetrics {
  const registers = [registry];

  /** Counts in plain numbers, and hands them over when the metrics are read. */
  function counter(name: string, help: string, label: string): (origin: Pick<Origin, "name">, value: string) => void {
    const pending = new Map<string, Record<string, number>>();
    new Counter({
      name,
      help,
      registers,
      labelNames: ["origin", label],
      collect(): void {
        for (const [origin, counts] of pending) {
          for (const [value, count] of Object.entries(counts)) this.inc({ origin, [label]: value }, count);
        }
        pending.clear();
      },
    });
    return (origin, value) => {
      let counts = pending.get(origin.name);
      if (!counts) pending.set(origin.name, (counts = {}));
      counts[value] = (counts[value] ?? 0) + 1;
    };
  }

  function gauge(name: string, help: string, read: (namesakes: Origin[]) => number): void {
    new Gauge({
      name,
      help,
      registers,
      labelNames: ["origin"],
      collect(): void {
        this.reset();
        for (const [origin, namesakes] of Map.groupBy(origins(), (one) => one.name)) {
          this.set({ origin }, read(namesakes));
        }
      },
    });
  }

  const total = (kind: "active" | "idle" | "queued") => (namesakes: Origin[]) =>
    namesakes.reduce((sum, { backend: source }) => sum + (source.load?.()[kind] ?? 0), 0);
  gauge("spindrift_origin_up", "1 unless the origin is down or ejected.", (namesakes) =>
    Number(namesakes.every(({ health }) => health.state === "up")),
  );
  gauge("spindrift_origin_active_connections", "Connections that carry a request or a tunnel.", total("active"));
  gauge("spindrift_origin_idle_connections", "Connections that are kept for reuse.", total("idle"));
  gauge("spindrift_origin_queued_requests", "Requests that wait for a connection.", total("queued"));

  const answered = counter("spindrift_origin_responses_total", "Responses, by class of status.", "code");
  const failed = counter("spindrift_origin_failures_total", "Tries with no response, or only part of one.", "reason");
  const labelNames = ["origin"];
  const retries = new Counter({
    name: "spindrift_origin_retries_total",
    help: "Tries after a request's first, by the origin that they went to.",
    labelNames,
    registers,
  });
  const waits = new Histogram({
    name: "spindrift_origin_first_byte_seconds",
    help: "Time until a response's head, with queueing and connecting.",
    buckets: WAIT_BUCKETS,
    labelNames,
    registers,
  });

  return {
    answered(origin, status, waitMs) {
      answered(origin, `${Math.floor(status / 100)}xx`);
      waits.observe({ origin: origin.name }, waitMs / 1000);
    },
    failed,
    retried: (origin) => retries.inc({ origin: origin.name }),
  };
}
