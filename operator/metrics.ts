import { collectDefaultMetrics, Counter, Gauge, Histogram, Registry } from "prom-client";
import type { ApiRequestCounter } from "../crds/shared/kubernetes-client.ts";
import { readyCondition } from "./status/readiness.ts";
import type { ClusterCache } from "./watch/cluster-cache.ts";
import { CUSTOM_KINDS } from "./watch/objects.ts";

export interface OperatorMetrics {
  registry: Registry;
  countRequest: ApiRequestCounter;
  /** Returns what to call when the pass ends. */
  startPass(kind: string): (outcome: string) => void;
  /** Called with what the gauges read when this copy starts to lead, and with undefined when it stops. */
  setLeading(leader: { cache: ClusterCache; queueDepth(): number } | undefined): void;
}

export function createOperatorMetrics(): OperatorMetrics {
  const registry = new Registry();
  const registers = [registry];
  let leader: Parameters<OperatorMetrics["setLeading"]>[0];

  collectDefaultMetrics({ register: registry });
  // These are gauges, and Prometheus reserves the suffix _total for counters.
  for (const what of ["handles", "requests", "resources"]) registry.removeSingleMetric(`nodejs_active_${what}_total`);

  const requests = new Counter({
    name: "spindrift_operator_api_requests_total",
    help: "Requests to the API server. The code is 0 where there was no answer.",
    labelNames: ["verb", "resource", "code"],
    registers,
  });
  const passes = new Counter({
    name: "spindrift_operator_reconciles_total",
    help: "Passes over a resource, by how they ended: applied, suspended, refused or failed.",
    labelNames: ["kind", "outcome"],
    registers,
  });
  const duration = new Histogram({
    name: "spindrift_operator_reconcile_duration_seconds",
    help: "How long a pass over a resource took.",
    labelNames: ["kind"],
    buckets: [0.005, 0.025, 0.1, 0.5, 2, 10],
    registers,
  });
  function gauge(name: string, help: string, collect: (gauge: Gauge) => void, labelNames: string[] = []): void {
    const metric: Gauge = new Gauge({ name, help, labelNames, registers, collect: () => collect(metric) });
  }
  gauge("spindrift_operator_leader", "1 on the copy that holds the Lease.", (metric) => metric.set(leader ? 1 : 0));
  gauge("spindrift_operator_queue_depth", "Resources that wait for a pass or a report.", (metric) =>
    metric.set(leader?.queueDepth() ?? 0),
  );
  gauge(
    "spindrift_operator_resource_ready",
    "1 if the resource is Ready, else 0, with the condition's reason. Only the leader reports it.",
    (metric) => setReadiness(metric, leader?.cache),
    ["kind", "resource_namespace", "name", "reason"],
  );

  return {
    registry,
    countRequest(verb, path, code) {
      const [, resource] = /^\/(?:api|apis\/[^/]+)\/[^/]+(?:\/namespaces\/[^/]+)?\/([^/]+)/.exec(path) ?? [];
      requests.inc({ verb, resource, code });
    },
    startPass(kind) {
      const stop = duration.startTimer({ kind });
      return (outcome) => {
        stop();
        passes.inc({ kind, outcome });
      };
    },
    setLeading: (next) => void (leader = next),
  };
}

function setReadiness(metric: Gauge, cache: ClusterCache | undefined): void {
  metric.reset();
  for (const kind of CUSTOM_KINDS) {
    for (const { metadata, status } of cache?.all(kind) ?? []) {
      const { reason = "Unseen", status: ready } = readyCondition(status) ?? {};
      metric.set(
        { kind, resource_namespace: metadata.namespace, name: metadata.name, reason },
        ready === "True" ? 1 : 0,
      );
    }
  }
}
