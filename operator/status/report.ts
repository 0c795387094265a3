import { API_VERSION, type CustomKindName } from "../../crds/kinds.ts";
import { replicaPolicySpec } from "../../crds/replica-policy.ts";
import {
  type CacheSiteStatus,
  MAX_LISTED,
  type RedirectorStatus,
  type ReplicaPolicyStatus,
} from "../../crds/status.ts";
import { type ClusterAccess } from "../apply/apply.ts";
import { canonicalJson } from "../plan/digest.ts";
import { formatFieldError, schemaErrors } from "../plan/field-error.ts";
import { objectsName, podSelectorLabels, type PoolKind } from "../plan/resource.ts";
import type { ReconcileOutcome } from "../reconcile.ts";
import { serviceLocation } from "../watch/lookup.ts";
import { type LiveObjectOf, type ObjectRef, type LivePool } from "../watch/objects.ts";
import { isOwnedBy } from "../watch/owners.ts";
import { statusConditions, readyCondition } from "./conditions.ts";
import { recordEvent } from "./events.ts";
import type { ObservedReplica } from "./replicas.ts";
import { aggregateReplicationStatus } from "./replication.ts";
import { aggregateTargetHealth } from "./targets.ts";
import { type ResourceReadiness, assessReadiness } from "./readiness.ts";

/** A pass over one generation of a resource. */
export interface FinishedPass {
  generation: number;
  outcome: ReconcileOutcome;
}

export async function reportPool(
  cluster: ClusterAccess,
  ref: ObjectRef<PoolKind>,
  resource: LivePool,
  { generation, outcome }: FinishedPass,
  replicas: ObservedReplica[],
): Promise<ResourceReadiness> {
  const named = { kind: ref.kind, metadata: resource.metadata };
  const owned = <Kind extends "Deployment" | "Service">(kind: Kind): LiveObjectOf<Kind> | undefined => {
    const object = cluster.cache.get({ kind, namespace: ref.namespace, name: objectsName(named) });
    return object && isOwnedBy(object, resource) ? object : undefined;
  };
  const readiness = assessReadiness(outcome, owned("Deployment"), replicas);
  const serial = outcome.state === "applied" ? outcome.bundle.config.serial : resource.status?.serial;
  const service = owned("Service");
  await writeStatus(cluster, ref, readiness, generation, {
    serial,
    replicas: replicas.length,
    readyReplicas: replicas.filter(({ ready }) => ready).length,
    updatedReplicas: replicas.filter(({ report }) => serial !== undefined && report?.serial === serial).length,
    selector: Object.entries(podSelectorLabels(named))
      .map((pair) => pair.join("="))
      .join(","),
    addresses: service && serviceLocation(service).addresses.slice(0, MAX_LISTED),
    ...(ref.kind === "Redirector"
      ? aggregateTargetHealth(replicas, serial)
      : aggregateReplicationStatus(replicas, resource.status as CacheSiteStatus)),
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
  fields: Partial<CacheSiteStatus | RedirectorStatus | ReplicaPolicyStatus>,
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

  const { state, reason, message } = readiness;
  const before = readyCondition(resource.status);
  const hasChanged =
    before?.reason !== reason || (ref.kind !== "ReplicaPolicy" && before.message !== conditions[0]?.message);
  if (!hasChanged || reason === "Progressing") return;
  const type = state === "ready" || state === "suspended" ? "Normal" : "Warning";
  await recordEvent(cluster, ref.kind, resource, { type, reason, message });
}

/** The server keeps the conditions in an order of its own. */
function comparable(status: ReplicaPolicyStatus | undefined): string {
  return canonicalJson({ ...status, conditions: status?.conditions?.toSorted((a, b) => a.type.localeCompare(b.type)) });
}
