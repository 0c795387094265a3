import { collectDefaultMetrics, Counter, Gauge, Histogram, Registry } from "prom-client";
import { type CustomKindName, kinds } from "../crds/kinds.ts";
import type { ApiRequestCounter } from "../crds/shared/kubernetes-client.ts";
import { readyCondition } from "./status/conditions.ts";
import type { ClusterCache } from "./watch/cluster-cache.ts";

export interface OperatorMetrics {
  registry: Registry;
  countRequest: ApiRequestCounter;
  /** Returns what to call when the pass ends. */
  startPass(kind: string): (outcome: string) => void;
  /** Given a way to read the queues' depth while this copy leads, and undefined when it stops. */
  setLeading(depth: (() => number) | undefined): void;
}

export function createOperatorMetrics(cache: () => Pick<ClusterCache, "all">): OperatorMetrics {
  const registry = new Registry();
  const registers = [registry];
  let depth: (() => number) | undefined;

  collectDefaultMetrics({ register: registry });
  // Gauges whose names end in _total, which Prometheus keeps for counters.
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
  const gauge = (name: string, help: string, read: () => number): Gauge =>
    new Gauge({
      name,
      help,
      registers,
      collect() {
        this.set(read());
      },
    });
  gauge("spindrift_operator_leader", "1 on the copy that holds the Lease.", () => (depth ? 1 : 0));
  gauge("spindrift_operator_queue_depth", "Resources that wait for a pass or a report.", () => depth?.() ?? 0);
  registry.registerMetric(
    new Gauge({
      name: "spindrift_operator_resource_ready",
      help: "1 if the resource is Ready, else 0, with the condition's reason. Only the leader reports it.",
      labelNames: ["kind", "resource_namespace", "name", "reason"],
      registers: [],
      collect() {
        this.reset();
        for (const kind of depth ? (Object.keys(kinds) as CustomKindName[]) : []) {
          for (const { metadata, status } of cache().all(kind)) {
            const { reason = "Unseen", status: ready } = readyCondition(status) ?? {};
            this.set(
              { kind, resource_namespace: metadata.namespace, name: metadata.name, reason },
              Number(ready === "True"),
            );
          }
        }
      },
    }),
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
    setLeading: (read) => void (depth = read),
  };
}
