import { API_VERSION, type CustomKindName } from "../../crds/kinds.ts";
import { replicaPolicySpec } from "../../crds/replica-policy.ts";
import { MAX_LISTED, type ReplicaPolicyStatus, type StatusCondition } from "../../crds/status.ts";
import type { ClusterAccess } from "../apply/apply.ts";
import { formatFieldErrors, schemaErrors } from "../plan/field-error.ts";
import { canonicalJson } from "../plan/json.ts";
import { FIELD_MANAGER, podSelectorLabels } from "../plan/resource.ts";
import type { ReconcileOutcome } from "../reconcile.ts";
import { serviceLocation } from "../watch/lookup.ts";
import { type LiveObject, type LivePool, type ObjectRef, refTo } from "../watch/objects.ts";
import { workloadFor } from "../workload/workload.ts";
import { aggregateReplication, aggregateTargetHealth } from "./aggregate.ts";
import {
  assessReadiness,
  boundedMessage,
  readyCondition,
  type ResourceReadiness,
  statusConditions,
} from "./readiness.ts";
import type { ObservedReplica } from "./replicas.ts";

const MAX_EVENT_LENGTH = 1024;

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
  const serial = outcome.state === "applied" ? outcome.plan.bundle.config.serial : resource.status?.serial;
  const service = cluster.cache.getOwned("Service", resource);
  const aggregated =
    kind === "Redirector" ? aggregateTargetHealth(replicas, serial) : aggregateReplication(replicas, resource.status);
  await writeStatus(cluster, refTo(kind, resource), readiness, generation, {
    serial,
    replicas: replicas.length,
    readyReplicas: replicas.filter(({ ready }) => ready).length,
    updatedReplicas: replicas.filter(({ report }) => serial !== undefined && report?.serial === serial).length,
    selector: Object.entries(podSelectorLabels(resource))
      .map((pair) => pair.join("="))
      .join(","),
    addresses: service && serviceLocation(service).addresses.slice(0, MAX_LISTED),
    ...aggregated,
  });
  return readiness;
}

export async function reportPolicy(cluster: ClusterAccess, ref: ObjectRef<"ReplicaPolicy">): Promise<void> {
  const policy = cluster.cache.get(ref);
  if (!policy) return;
  const { error } = replicaPolicySpec.safeParse(policy.spec ?? {});
  const sites = cluster.cache.membersOf(ref).map(({ metadata }) => metadata.name);
  const readiness: ResourceReadiness = error
    ? { state: "stalled", reason: "InvalidSpec", message: formatFieldErrors(schemaErrors(error)) }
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

interface ResourceEvent {
  type: "Normal" | "Warning";
  reason: string;
  message: string;
}

/** The event for a change of the Ready condition. Progress is not one, nor is a change in a policy's count of sites. */
function eventFor(kind: string, now: ResourceReadiness, before?: StatusCondition): ResourceEvent | undefined {
  const { state, reason, message } = now;
  const isSame = before?.reason === reason && (kind === "ReplicaPolicy" || before.message === boundedMessage(message));
  if (isSame || reason === "Progressing") return undefined;
  return { type: state === "ready" || state === "suspended" ? "Normal" : "Warning", reason, message };
}

/** Logs an event and records it in the cluster. An Event that cannot be written is not worth failing a pass for. */
export async function recordEvent(
  { client, log }: ClusterAccess,
  kind: string,
  { metadata }: LiveObject,
  event: ResourceEvent,
): Promise<void> {
  const { name, namespace, uid } = metadata;
  const { type, reason, message } = event;
  log[type === "Warning" ? "warn" : "info"]({ kind, namespace, name, reason }, message);
  const now = new Date().toISOString();
  const body = {
    metadata: { generateName: `${name}-` },
    involvedObject: { apiVersion: API_VERSION, kind, namespace, name, uid },
    source: { component: FIELD_MANAGER },
    ...event,
    message: message.slice(0, MAX_EVENT_LENGTH),
    firstTimestamp: now,
    lastTimestamp: now,
    count: 1,
  };
  await client.create({ kind: "Event", namespace }, body).catch((error: unknown) => {
    log.debug({ kind, namespace, name, cause: String(error) }, "cannot record an Event");
  });
}
