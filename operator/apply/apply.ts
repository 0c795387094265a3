import type { Logger } from "pino";
import { isApiError } from "../../crds/shared/kubernetes-client.ts";
import type { ObjectClient } from "../api/client.ts";
import { hashJson } from "../plan/digest.ts";
import { OBJECT_VERSIONS, type ObjectKind, type PlannedObject } from "../plan/objects.ts";
import { type LiveDeployment, type LiveObject, type ObjectRef } from "../watch/objects.ts";
import { isOwnedBy } from "../watch/owners.ts";
import type { ClusterCache } from "../watch/cluster-cache.ts";
import { containsDesired } from "./drift.ts";
import { overwrite } from "./overwrite.ts";
import { APPLIED_REPLICAS, withReplicas } from "./replicas.ts";

/** The hash of the plan that an object was last written from. It shows a field that the plan has since dropped. */
const PLAN_HASH = "spindrift.dev/plan";

/** An object of a planned name belongs to someone else. */
export class NotOwnedError extends Error {}

export interface ClusterAccess {
  client: ObjectClient;
  log: Logger;
  cache: ClusterCache;
}

/** By kind, the plan and the version at which the server last answered a write. */
export type LastWrites = Map<ObjectKind, string>;

interface Step {
  ref: ObjectRef<ObjectKind>;
  desired: PlannedObject;
  live: LiveObject | undefined;
}

/** Writes the objects that differ from the plan. Resolves with the kinds that were found changed by someone else. */
export async function applyObjects(
  cluster: ClusterAccess,
  owner: LiveObject,
  objects: PlannedObject[],
  lastWrites: LastWrites,
): Promise<ObjectKind[]> {
  const steps = await Promise.all(objects.map((object) => stepFor(cluster, object, lastWrites)));
  const foreign = steps.filter(({ live }) => live && !isOwnedBy(live, owner));
  if (foreign.length > 0) {
    const names = foreign.map(({ ref }) => `${ref.kind} ${ref.name}`).join(", ");
    throw new NotOwnedError(
      `${names}: already there and not made for this resource; remove it, or rename the resource`,
    );
  }

  const outdated = steps.filter((step) => !isSettled(step, lastWrites));
  // Users' fields reach these two unchecked, so the server judges them before anything that runs is changed.
  if (outdated.length > 1) {
    const unvalidated = outdated.filter(
      ({ ref, live }) => live && (ref.kind === "Deployment" || ref.kind === "Service"),
    );
    await Promise.all(unvalidated.map((step) => write(cluster, step, "All")));
  }

  const repaired: ObjectKind[] = [];
  for (const step of outdated) {
    const { ref, live, desired } = step;
    const written = await write(cluster, step);
    const wasCurrent = live ? planHashOf(live) === planHashOf(desired) : lastWrites.has(ref.kind);
    if (wasCurrent && written.metadata.resourceVersion !== live?.metadata.resourceVersion) repaired.push(ref.kind);
    lastWrites.set(ref.kind, writeFingerprint(desired, written));
    cluster.cache.record(ref.kind, written);
  }
  for (const { ref } of steps) if (!lastWrites.has(ref.kind)) lastWrites.set(ref.kind, "");
  await prune(cluster, owner, steps);
  return repaired;
}

async function stepFor(
  { client, cache }: ClusterAccess,
  planned: PlannedObject,
  lastWrites: LastWrites,
): Promise<Step> {
  const ref = { kind: planned.kind, namespace: planned.metadata.namespace, name: planned.metadata.name };
  // The watches see only what carries the operator's label, so an object that seems absent may be someone else's.
  const watched = await cache.getWithData(ref);
  const step = watched && stepFrom(ref, planned, watched);
  // Each kind has a watch of its own, so an edit can be seen ahead of the autoscaler's write that came before it.
  if (step && (ref.kind !== "Deployment" || isSettled(step, lastWrites))) return step;
  return stepFrom(ref, planned, await client.get(ref));
}

function stepFrom(ref: Step["ref"], planned: PlannedObject, live: LiveObject | undefined): Step {
  const object = ref.kind === "Deployment" ? withReplicas(planned, live as LiveDeployment | undefined) : planned;
  const annotations = { ...object.metadata.annotations, [PLAN_HASH]: hashJson(planned) };
  return { ref, live, desired: { ...object, metadata: { ...object.metadata, annotations } } };
}

function isSettled({ ref, live, desired }: Step, lastWrites: LastWrites): boolean {
  const { apiVersion: _version, kind: _kind, metadata, ...body } = desired;
  if (!live || !containsDesired(live.metadata, metadata)) return false;
  // The server and its webhooks may rewrite a value, `0.5` as `500m`. Writing it again would change nothing.
  return containsDesired(live, body) || lastWrites.get(ref.kind) === writeFingerprint(desired, live);
}

async function write({ client }: ClusterAccess, { ref, desired, live }: Step, dryRun?: "All"): Promise<LiveObject> {
  // The uid keeps a write from landing on another object that has taken the name since it was read.
  const body = { ...desired, metadata: { ...desired.metadata, uid: live?.metadata.uid } };
  const apply = () => client.patch(ref, "ServerSideApply", body, { force: live !== undefined, dryRun });
  try {
    return await apply();
  } catch (error) {
    if (!live || !isApiError(error, 422) || !["Service", "Deployment"].includes(ref.kind)) throw error;
    return overwrite(client, body, { apply, dryRun, refusal: error });
  }
}

const planHashOf = ({ metadata }: LiveObject | PlannedObject): string | undefined => metadata.annotations?.[PLAN_HASH];

function writeFingerprint(desired: PlannedObject, { metadata }: LiveObject): string {
  return `${planHashOf(desired)} ${metadata.uid} ${metadata.generation ?? metadata.resourceVersion}`;
}

async function prune({ client, cache }: ClusterAccess, owner: LiveObject, steps: Step[]): Promise<void> {
  for (const kind of Object.keys(OBJECT_VERSIONS) as ObjectKind[]) {
    if (!steps[0] || steps.some(({ ref }) => ref.kind === kind)) continue;
    const ref = { ...steps[0].ref, kind };
    const live = cache.get(ref);
    if (!live || !isOwnedBy(live, owner) || live.metadata.deletionTimestamp) continue;
    await client.delete(ref, live.metadata.uid);
  }
}

/** Scales what runs, and changes nothing else. */
export async function scaleOnly(
  { client, cache }: ClusterAccess,
  owner: LiveObject,
  ref: ObjectRef<"Deployment">,
  replicas: number,
): Promise<void> {
  const live = cache.get(ref);
  if (!live || !isOwnedBy(live, owner) || live.metadata.annotations?.[APPLIED_REPLICAS] === `${replicas}`) return;
  const scaled = await client.patch(ref, "MergePatch", {
    metadata: { uid: live.metadata.uid, annotations: { [APPLIED_REPLICAS]: `${replicas}` } },
    spec: { replicas },
  });
  cache.record("Deployment", scaled);
}
