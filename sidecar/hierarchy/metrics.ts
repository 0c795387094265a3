import { Counter, type Registry } from "prom-client";
import type { Current } from "../runtime/component.ts";
import { publishMetric } from "../runtime/metrics.ts";
import type { Origin } from "../upstream/backend.ts";

export interface HierarchyMetrics {
  fetched(neighbour: string, result: "answered" | "not-held" | "purged" | "failed"): void;
  queried(neighbour: string, result: "hit" | "miss" | "silent"): void;
  answered(protocol: string, result: "hit" | "miss" | "refused" | "malformed" | "dropped"): void;
}

export function createHierarchyMetrics(
  registry: Registry,
  neighbours: Current<ReadonlyMap<string, Origin>>,
): HierarchyMetrics {
  function counter(name: string, help: string, label: string): (value: string, result: string) => void {
    const metric = new Counter({ name, help, registers: [registry], labelNames: [label, "result"] });
    return (value, result) => metric.inc({ [label]: value, result });
  }
  publishMetric(
    registry,
    "spindrift_neighbour_up",
    "1 unless the parent or sibling is ejected.",
    () =>
      [...neighbours.current.values()].map(({ name, health }) => [{ neighbour: name }, Number(health.state === "up")]),
    "neighbour",
  );
  return {
    fetched: counter("spindrift_neighbour_requests_total", "HTTP requests to parents and siblings.", "neighbour"),
    queried: counter("spindrift_neighbour_queries_total", "ICP and HTCP queries that were sent.", "neighbour"),
    answered: counter("spindrift_queries_received_total", "ICP and HTCP queries from other caches.", "protocol"),
  };
}
