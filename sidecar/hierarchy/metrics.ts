import { Counter, Gauge, type Registry } from "prom-client";
import type { Neighbour } from "./neighbour.ts";

export interface HierarchyMetrics {
  fetched(neighbour: string, result: "answered" | "not-held" | "purged" | "failed"): void;
  queried(neighbour: string, result: "hit" | "miss" | "silent"): void;
  answered(protocol: string, result: "hit" | "miss" | "refused" | "malformed" | "dropped"): void;
}

export function createHierarchyMetrics(registry: Registry, neighbours: () => Neighbour[]): HierarchyMetrics {
  const registers = [registry];
  function counter(name: string, help: string, label: string): (value: string, result: string) => void {
    const metric = new Counter({ name, help, registers, labelNames: [label, "result"] });
    return (value, result) => metric.inc({ [label]: value, result });
  }
  new Gauge({
    name: "spindrift_neighbour_up",
    help: "1 unless the parent or sibling is ejected.",
    labelNames: ["neighbour"],
    registers,
    collect(): void {
      this.reset();
      for (const { name, origin } of neighbours()) this.set({ neighbour: name }, Number(origin.health.state === "up"));
    },
  });
  return {
    fetched: counter("spindrift_neighbour_requests_total", "HTTP requests to parents and siblings.", "neighbour"),
    queried: counter("spindrift_neighbour_queries_total", "ICP and HTCP queries that were sent.", "neighbour"),
    answered: counter("spindrift_queries_received_total", "ICP and HTCP queries from other caches.", "protocol"),
  };
}
