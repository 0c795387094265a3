import { API_VERSION, type CustomKindName } from "../../crds/kinds.ts";
import { replicaPolicySpec } from "../../crds/replica-policy.ts";
import { MAX_LISTED, type ReplicaPolicyStatus } from "../../crds/status.ts";
import type { ClusterAccess } from "../apply/apply.ts";
import { canonicalJson } from "../plan/digest.ts";
import { formatFieldError, schemaErrors } from "../plan/field-error.ts";
import { podSelectorLabels } from "../plan/resource.ts";
import type { ReconcileOutcome } from "../reconcile.ts";
import { serviceLocation } from "../watch/lookup.ts";
import { type LivePool, type ObjectRef, refTo } from "../watch/objects.ts";
import { workloadFor } from "../workload/select.ts";
import { readyCondition, statusConditions } from "./conditions.ts";
import { eventFor, recordEvent } from "./events.ts";
import { assessReadiness, type ResourceReadiness } from "./readiness.ts";
import type { ObservedReplica } from "./replicas.ts";
import { aggregateReplicationStatus } from "./replication.ts";
import { aggregateTargetHealth } from "./targets.ts";

/** A pass over one generation of a resource. */
export interface FinishedPass {
  generation: number;
  outcome: ReconcileOutcome;
}

export async function reportPool(
  cluster: ClusterAccess,
  resource: LivePool,
  { generation, outcome }: FinishedPass,
  replicas: ObservedReplica[],
): Promise<ResourceReadiness> {
  const { kind } = resource;
  const workload = workloadFor(resource);
  const rollout = workload.rollout(workload.kind && cluster.cache.getOwned(workload.kind, resource));
  const readiness = assessReadiness(outcome, rollout, replicas);
  const serial = outcome.state === "applied" ? outcome.bundle.config.serial : resource.status?.serial;
  const service = cluster.cache.getOwned("Service", resource);
  await writeStatus(cluster, refTo(kind, resource), readiness, generation, {
    serial,
    replicas: replicas.length,
    readyReplicas: replicas.filter(({ ready }) => ready).length,
    updatedReplicas: replicas.filter(({ report }) => serial !== undefined && report?.serial === serial).length,
    selector: Object.entries(podSelectorLabels(resource))
      .map((pair) => pair.join("="))
      .join(","),
    addresses: service && serviceLocation(service).addresses.slice(0, MAX_LISTED),
    ...(kind === "Redirector"
      ? aggregateTargetHealth(replicas, serial)
      : aggregateReplicationStatus(replicas, resource.status)),
  });
  return readiness;
}

export async function reportPolicy(cluster: ClusterAccess, ref: ObjectRef<"ReplicaPolicy">): Promise<void> {
  const policy = cluster.cache.get(ref);
  if (!policy) return;
  const { error } = replicaPolicySpec.safeParse(policy.spec ?? {});
  const sites = cluster.cache.sitesOf(ref).map(({ metadata }) => metadata.name);
  const readiness: ResourceReadiness = error
    ? { state: "stalled", reason: "InvalidSpec", message: schemaErrors(error).map(formatFieldError).join("; ") }
    : { state: "ready", reason: "Valid", message: `used by ${sites.length} site${sites.length === 1 ? "" : "s"}` };
  await writeStatus(cluster, ref, readiness, policy.metadata.generation ?? 0, { sites: sites.slice(0, MAX_LISTED) });
}

/** The one place where a status is written, and only if it differs. */
async function writeStatus(
  cluster: ClusterAccess,
  ref: ObjectRef<CustomKindName>,
  readiness: ResourceReadiness,
  generation: number,
  fields: Partial<LivePool["status"] | ReplicaPolicyStatus>,
): Promise<void> {
  const resource = cluster.cache.get(ref);
  if (!resource) return;
  const conditions = statusConditions(readiness, generation, resource.status?.conditions);
  const status = { ...fields, observedGeneration: generation, conditions };
  if (comparable(status) === comparable(resource.status)) return;

  const { name, namespace, uid } = resource.metadata;
  const body = { apiVersion: API_VERSION, kind: ref.kind, metadata: { name, namespace, uid }, status };
  const written = await cluster.client.applyStatus(ref, body);
  if (!written) return;
  cluster.cache.record(ref.kind, written);

  const event = eventFor(ref.kind, readiness, readyCondition(resource.status));
  if (event) await recordEvent(cluster, ref.kind, resource, event);
}

/** The server keeps the conditions in an order of its own. */
function comparable(status: ReplicaPolicyStatus | undefined): string {
  return canonicalJson({ ...status, conditions: status?.conditions?.toSorted((a, b) => a.type.localeCompare(b.type)) });
}
