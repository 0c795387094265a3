import type { Logger } from "pino";
import { isApiError } from "../../crds/shared/kubernetes-client.ts";
import type { ObjectClient } from "../api/client.ts";
import { hashJson } from "../plan/json.ts";
import { OBJECT_VERSIONS, type ObjectKind, type PlannedObject } from "../plan/objects.ts";
import type { ClusterCache } from "../watch/cluster-cache.ts";
import { isOwnedBy, type LiveObject, type LivePool, refTo } from "../watch/objects.ts";
import type { Workload } from "../workload/workload.ts";
import { containsDesired } from "./drift.ts";
import { overwrite } from "./overwrite.ts";

/** An annotation with the hash of the plan that an object was written from. It reveals a field that was dropped. */
const PLAN_HASH = "spindrift.dev/plan";

const MAX_CONFLICT_RETRIES = 5;

/** An object of a planned name belongs to someone else. */
export class NotOwnedError extends Error {}

export interface ClusterAccess {
  client: ObjectClient;
  cache: ClusterCache;
  log: Logger;
}

/** By kind, the plan and the object's version after the last write. */
export type LastWrites = Map<ObjectKind, string>;

interface ApplyOptions {
  owner: LivePool;
  workload: Workload;
  lastWrites: LastWrites;
}

interface Step {
  planned: PlannedObject;
  /** The plan with its hash, and for the workload, without an autoscaler's count. */
  desired: PlannedObject;
  live: LiveObject | undefined;
  isWorkload: boolean;
}

/** `step` holds the version of the object that the write was based on. */
type Write = { step: Step; written: LiveObject };

/** Writes the objects that differ from the plan. Resolves with the kinds that someone else had changed or deleted. */
export async function applyObjects(
  cluster: ClusterAccess,
  objects: PlannedObject[],
  options: ApplyOptions,
): Promise<ObjectKind[]> {
  const { client, cache } = cluster;
  const { owner, workload, lastWrites } = options;
  const steps = await Promise.all(
    objects.map(async (planned) => {
      const ref = refTo(planned.kind, planned);
      // The watches see only what carries the operator's label, so an object that seems absent may be someone else's.
      return stepFor(planned, (await cache.getWithData(ref)) ?? (await client.get(ref)), workload);
    }),
  );
  assertOwned(steps, owner);

  const outdated = steps.filter((step) => !isUpToDate(step, lastWrites));
  // A dry run first, so that an invalid object stops the pass before anything that runs is changed.
  const risky = outdated.length > 1 ? outdated.filter((step) => step.live && hasUserFields(step)) : [];
  await Promise.all(risky.map((step) => write(client, step, options, "All")));

  const repaired: ObjectKind[] = [];
  for (const next of outdated) {
    const { kind } = next.planned;
    const { step, written } = await write(client, next, options);
    if (isRepair(step, written, lastWrites)) repaired.push(kind);
    lastWrites.set(kind, writeFingerprint(step.desired, written));
    cache.record(kind, written);
  }
  for (const { kind } of objects) if (!lastWrites.has(kind)) lastWrites.set(kind, "");
  await prune(cluster, owner, objects);
  return repaired;
}

function stepFor(planned: PlannedObject, live: LiveObject | undefined, workload: Workload): Step {
  const isWorkload = planned.kind === workload.kind;
  const object = isWorkload ? workload.desired(planned, live) : planned;
  const annotations = { ...object.metadata.annotations, [PLAN_HASH]: hashJson(planned) };
  const desired = { ...object, metadata: { ...object.metadata, annotations } };
  return { planned, desired, live, isWorkload };
}

/** Users' fields reach these objects unchecked, so the server may find a write invalid. */
const hasUserFields = ({ planned, isWorkload }: Step): boolean => isWorkload || planned.kind === "Service";

function assertOwned(steps: Step[], owner: LiveObject): void {
  const foreign = steps.filter(({ live }) => live && !isOwnedBy(live, owner));
  const names = foreign.map(({ desired }) => `${desired.kind} ${desired.metadata.name}`).join(", ");
  const remedy = "remove it, or rename the resource";
  if (names) throw new NotOwnedError(`${names}: already there and not made for this resource; ${remedy}`);
}

function isUpToDate({ live, desired }: Step, lastWrites: LastWrites): boolean {
  const { apiVersion: _version, kind, metadata, ...body } = desired;
  if (!live || !containsDesired(live.metadata, metadata)) return false;
  // The server and its webhooks may rewrite a value, `0.5` as `500m`. Writing it again would change nothing.
  return containsDesired(live, body) || lastWrites.get(kind) === writeFingerprint(desired, live);
}

/** Whether a write changed an object although its plan had not changed. */
function isRepair({ live, desired }: Step, written: LiveObject, lastWrites: LastWrites): boolean {
  const isSamePlan = live ? planHashOf(live) === planHashOf(desired) : lastWrites.has(desired.kind);
  return isSamePlan && written.metadata.resourceVersion !== live?.metadata.resourceVersion;
}

const planHashOf = ({ metadata }: LiveObject | PlannedObject): string | undefined => metadata.annotations?.[PLAN_HASH];

function writeFingerprint(desired: PlannedObject, { metadata }: LiveObject): string {
  return `${planHashOf(desired)} ${metadata.uid} ${metadata.generation ?? metadata.resourceVersion}`;
}

/** Applies an object, and overwrites the part of it that someone has changed beyond merging. */
async function write(client: ObjectClient, step: Step, options: ApplyOptions, dryRun?: "All"): Promise<Write> {
  const apply = () => serverSideApply(client, step, options, dryRun);
  try {
    return await apply();
  } catch (refusal) {
    if (!step.live || !hasUserFields(step) || !isApiError(refusal, 422)) throw refusal;
    const uid = step.live.metadata.uid;
    const reapply = async () => (await apply()).written;
    return { step, written: await overwrite(client, step.desired, { uid, reapply, dryRun, refusal }) };
  }
}

/**
 * Whether the workload's count may be written depends on the version that was read, so that version is a precondition.
 * If an autoscaler or anyone else has written since, the server answers 409, and the choice is made again.
 */
async function serverSideApply(
  client: ObjectClient,
  step: Step,
  options: ApplyOptions,
  dryRun?: "All",
): Promise<Write> {
  const ref = refTo(step.planned.kind, step.planned);
  for (let retries = 0; ; retries++) {
    const { desired, live, isWorkload } = step;
    // The uid keeps a write from landing on another object that has taken the name since it was read.
    const { uid, resourceVersion } = live?.metadata ?? {};
    const body = { ...desired, metadata: { ...desired.metadata, uid, ...(isWorkload && { resourceVersion }) } };
    try {
      return { step, written: await client.patch(ref, "ServerSideApply", body, { force: !!live, dryRun }) };
    } catch (error) {
      if (!isWorkload || !isApiError(error, 409) || retries === MAX_CONFLICT_RETRIES) throw error;
    }
    step = stepFor(step.planned, await client.get(ref), options.workload);
    assertOwned([step], options.owner);
  }
}

/** Deletes the owner's objects of the kinds that the plan no longer has. */
async function prune({ client, cache }: ClusterAccess, owner: LivePool, objects: PlannedObject[]): Promise<void> {
  for (const kind of Object.keys(OBJECT_VERSIONS) as ObjectKind[]) {
    const live = !objects.some((object) => object.kind === kind) && cache.getOwned(kind, owner);
    if (live && !live.metadata.deletionTimestamp) await client.delete(refTo(kind, live), live.metadata.uid);
  }
}

/** Gives the workload the resource's replica count, and changes nothing else. */
export async function scaleOnly({ client, cache }: ClusterAccess, owner: LivePool, workload: Workload): Promise<void> {
  const { kind } = workload;
  const live = kind && cache.getOwned(kind, owner);
  const patch = live && workload.scalePatch(live, owner.spec?.replicas ?? 1);
  if (patch) cache.record(kind, await client.patch(refTo(kind, live), "MergePatch", patch));
}
