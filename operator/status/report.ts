import type { Logger } from "pino";
import { ignoreNotFound } from "../../crds/shared/kubernetes-client.ts";
import { API_VERSION, type CustomKindName } from "../../crds/kinds.ts";
import { replicaPolicySpec } from "../../crds/replica-policy.ts";
import {
  type CacheSiteStatus,
  MAX_LISTED,
  type RedirectorStatus,
  type ReplicaPolicyStatus,
} from "../../crds/status.ts";
import { applyCall, type Cluster } from "../apply/apply.ts";
import { canonicalJson } from "../plan/digest.ts";
import { describeFault, specFaults } from "../plan/fault.ts";
import { objectsName, selectorOf, type WorkloadKind } from "../plan/resource.ts";
import type { Outcome } from "../reconcile.ts";
import { locationOf } from "../watch/lookup.ts";
import { type Live, type LiveOf, objectPath, type Ref, type Workload } from "../watch/objects.ts";
import { isOwnedBy } from "../watch/owners.ts";
import { conditionsFor, readyOf } from "./conditions.ts";
import { announce } from "./events.ts";
import type { Replica } from "./replicas.ts";
import { aggregateReplicationStatus } from "./replication.ts";
import { healthSeenBy } from "./targets.ts";
import { type Verdict, verdictOn } from "./verdict.ts";

export type Reporter = Cluster & { log: Logger };

/** A pass over one generation of a resource. */
export interface Passed {
  generation: number;
  outcome: Outcome;
}

export async function reportWorkload(
  reporter: Reporter,
  ref: Ref<WorkloadKind>,
  resource: Workload,
  { generation, outcome }: Passed,
  replicas: Replica[],
): Promise<Verdict> {
  const named = { kind: ref.kind, metadata: resource.metadata };
  const owned = <Kind extends "Deployment" | "Service">(kind: Kind): LiveOf<Kind> | undefined => {
    const object = reporter.world.get({ kind, namespace: ref.namespace, name: objectsName(named) });
    return object && isOwnedBy(object, resource) ? object : undefined;
  };
  const verdict = verdictOn(outcome, owned("Deployment"), replicas);
  const serial = outcome.state === "applied" ? outcome.bundle.config.serial : resource.status?.serial;
  const service = owned("Service");
  await publish(reporter, ref, verdict, generation, {
    serial,
    replicas: replicas.length,
    readyReplicas: replicas.filter(({ ready }) => ready).length,
    updatedReplicas: replicas.filter(({ report }) => serial !== undefined && report?.serial === serial).length,
    selector: Object.entries(selectorOf(named))
      .map((pair) => pair.join("="))
      .join(","),
    addresses: service && locationOf(service).addresses.slice(0, MAX_LISTED),
    ...(ref.kind === "Redirector"
      ? healthSeenBy(replicas, serial)
      : aggregateReplicationStatus(replicas, resource.status as CacheSiteStatus)),
  });
  return verdict;
}

export async function reportPolicy(reporter: Reporter, ref: Ref<"ReplicaPolicy">): Promise<void> {
  const policy = reporter.world.get(ref);
  if (!policy) return;
  const { error } = replicaPolicySpec.safeParse(policy.spec ?? {});
  const sites = reporter.world.sitesOf(ref).map(({ metadata }) => metadata.name);
  const verdict: Verdict = error
    ? { state: "stalled", reason: "InvalidSpec", message: specFaults(error).map(describeFault).join("; ") }
    : { state: "ready", reason: "Valid", message: `used by ${sites.length} site${sites.length === 1 ? "" : "s"}` };
  await publish(reporter, ref, verdict, policy.metadata.generation ?? 0, { sites: sites.slice(0, MAX_LISTED) });
}

/** The one place where a status is written, and only if it differs. */
async function publish(
  { api, world, log }: Reporter,
  ref: Ref<CustomKindName>,
  verdict: Verdict,
  generation: number,
  fields: Partial<CacheSiteStatus | RedirectorStatus | ReplicaPolicyStatus>,
): Promise<void> {
  const resource = world.get(ref);
  if (!resource) return;
  const conditions = conditionsFor(verdict, generation, resource.status?.conditions);
  const status = { ...fields, observedGeneration: generation, conditions };
  if (comparable(status) === comparable(resource.status)) return;

  const { name, namespace, uid } = resource.metadata;
  const body = { apiVersion: API_VERSION, kind: ref.kind, metadata: { name, namespace, uid }, status };
  const written = await api.call<Live>(applyCall(`${objectPath(ref)}/status`, body)).catch(ignoreNotFound);
  if (!written) return;
  world.remember(ref.kind, written);

  const { state, reason, message } = verdict;
  const before = readyOf(resource.status);
  const isNews =
    before?.reason !== reason || (ref.kind !== "ReplicaPolicy" && before.message !== conditions[0]?.message);
  if (!isNews || reason === "Progressing") return;
  const type = state === "ready" || state === "suspended" ? "Normal" : "Warning";
  await announce(api, log, ref.kind, resource, { type, reason, message });
}

/** The server keeps the conditions in an order of its own. */
function comparable(status: ReplicaPolicyStatus | undefined): string {
  return canonicalJson({ ...status, conditions: status?.conditions?.toSorted((a, b) => a.type.localeCompare(b.type)) });
}
