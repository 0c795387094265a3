import { Counter, Gauge, type Registry } from "prom-client";
import type { AdaptiveChoice } from "../../crds/policy/adaptation.ts";
import type { CheckResult } from "./invalidate/checker.ts";

export function countHeartbeats(registry: Registry): {
  found(finding: CheckResult): void;
  took(seconds: number): void;
} {
  const checks = new Counter({
    name: "spindrift_heartbeat_checks_total",
    help: "Conditional requests that asked the origin whether a held document has changed.",
    labelNames: ["finding"],
    registers: [registry],
  });
  const duration = new Gauge({
    name: "spindrift_heartbeat_duration_seconds",
    help: "How long it last took to have all of this replica's documents checked.",
    registers: [registry],
  });
  return { found: (finding) => checks.inc({ finding }), took: (seconds) => duration.set(seconds) };
}

/** Gives the function that counts a switch. */
export function countAdaptation(
  registry: Registry,
  census: () => Record<AdaptiveChoice, number>,
): (to: AdaptiveChoice) => void {
  new Gauge({
    name: "spindrift_adaptive_documents",
    help: "Documents that this replica has chosen a strategy for.",
    labelNames: ["strategy"],
    registers: [registry],
    collect() {
      for (const [strategy, count] of Object.entries(census())) this.set({ strategy }, count);
    },
  });
  const switches = new Counter({
    name: "spindrift_adaptive_switches_total",
    help: "Changes of a document's strategy, by the new one.",
    labelNames: ["strategy"],
    registers: [registry],
  });
  return (strategy) => switches.inc({ strategy });
}
