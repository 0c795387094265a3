import {
  type KubernetesClient,
  type KubernetesRequest,
  isApiError,
  ignoreNotFound,
} from "../../crds/shared/kubernetes-client.ts";
import { hashOf } from "../plan/digest.ts";
import { OBJECT_VERSIONS, type ObjectKind, type PlannedObject } from "../plan/objects.ts";
import { MANAGER } from "../plan/resource.ts";
import { type Deployment, type Live, objectPath, type Ref } from "../watch/objects.ts";
import { isOwnedBy } from "../watch/owners.ts";
import type { World } from "../watch/world.ts";
import { covers } from "./drift.ts";
import { overwrite } from "./overwrite.ts";
import { ASKED_REPLICAS, withReplicas } from "./replicas.ts";

/** The hash of the plan that an object was last written from. It shows a field that the plan has since dropped. */
const PLAN_HASH = "spindrift.dev/plan";

/** An object of a planned name belongs to someone else. */
export class NotOwned extends Error {}

export interface Cluster {
  api: KubernetesClient;
  world: World;
}

/** By kind, the plan and the version at which the server last answered a write. */
export type Receipts = Map<ObjectKind, string>;

interface Step {
  ref: Ref<ObjectKind>;
  wanted: PlannedObject;
  live: Live | undefined;
}

export function applyCall(path: string, body: object, query: KubernetesRequest["query"] = {}): KubernetesRequest {
  const headers = { "content-type": "application/apply-patch+yaml" };
  return { method: "PATCH", path, body, headers, query: { fieldManager: MANAGER, force: "true", ...query } };
}

/** Writes the objects that differ from the plan. Resolves with the kinds that were found changed by someone else. */
export async function applyAll(
  cluster: Cluster,
  owner: Live,
  objects: PlannedObject[],
  receipts: Receipts,
): Promise<ObjectKind[]> {
  const steps = await Promise.all(objects.map((object) => stepFor(cluster, object, receipts)));
  const foreign = steps.filter(({ live }) => live && !isOwnedBy(live, owner));
  if (foreign.length > 0) {
    const names = foreign.map(({ ref }) => `${ref.kind} ${ref.name}`).join(", ");
    throw new NotOwned(`${names}: already there and not made for this resource; remove it, or rename the resource`);
  }

  const due = steps.filter((step) => !isSettled(step, receipts));
  // Users' fields reach these two unchecked, so the server judges them before anything that runs is changed.
  if (due.length > 1) {
    const doubtful = due.filter(({ ref, live }) => live && (ref.kind === "Deployment" || ref.kind === "Service"));
    await Promise.all(doubtful.map((step) => write(cluster, step, { dryRun: "All" })));
  }

  const repaired: ObjectKind[] = [];
  for (const step of due) {
    const { ref, live, wanted } = step;
    const written = await write(cluster, step);
    const wasCurrent = live ? planHashOf(live) === planHashOf(wanted) : receipts.has(ref.kind);
    if (wasCurrent && written.metadata.resourceVersion !== live?.metadata.resourceVersion) repaired.push(ref.kind);
    receipts.set(ref.kind, receiptOf(wanted, written));
    cluster.world.remember(ref.kind, written);
  }
  for (const { ref } of steps) if (!receipts.has(ref.kind)) receipts.set(ref.kind, "");
  await prune(cluster, owner, steps);
  return repaired;
}

async function stepFor({ api, world }: Cluster, planned: PlannedObject, receipts: Receipts): Promise<Step> {
  const ref = { kind: planned.kind, namespace: planned.metadata.namespace, name: planned.metadata.name };
  // The watches see only what carries the operator's label, so an object that seems absent may be someone else's.
  const watched = await world.whole(ref);
  const step = watched && stepFrom(ref, planned, watched);
  // Each kind has a watch of its own, so an edit can be seen ahead of the autoscaler's write that came before it.
  if (step && (ref.kind !== "Deployment" || isSettled(step, receipts))) return step;
  return stepFrom(ref, planned, await api.call<Live>({ path: objectPath(ref) }).catch(ignoreNotFound));
}

function stepFrom(ref: Step["ref"], planned: PlannedObject, live: Live | undefined): Step {
  const object = ref.kind === "Deployment" ? withReplicas(planned, live as Deployment | undefined) : planned;
  const annotations = { ...object.metadata.annotations, [PLAN_HASH]: hashOf(planned) };
  return { ref, live, wanted: { ...object, metadata: { ...object.metadata, annotations } } };
}

function isSettled({ ref, live, wanted }: Step, receipts: Receipts): boolean {
  const { apiVersion: _version, kind: _kind, metadata, ...body } = wanted;
  if (!live || !covers(live.metadata, metadata)) return false;
  // The server and its webhooks may rewrite a value, `0.5` as `500m`. Writing it again would change nothing.
  return covers(live, body) || receipts.get(ref.kind) === receiptOf(wanted, live);
}

async function write({ api }: Cluster, { ref, wanted, live }: Step, query?: KubernetesRequest["query"]): Promise<Live> {
  // The uid keeps a write from landing on another object that has taken the name since it was read.
  const body = { ...wanted, metadata: { ...wanted.metadata, uid: live?.metadata.uid } };
  const apply = applyCall(objectPath(ref), body, { force: `${live !== undefined}`, ...query });
  try {
    return await api.call(apply);
  } catch (error) {
    if (!live || !isApiError(error, 422)) throw error;
    return overwrite(api, apply, body, error);
  }
}

const planHashOf = ({ metadata }: Live | PlannedObject): string | undefined => metadata.annotations?.[PLAN_HASH];

function receiptOf(wanted: PlannedObject, { metadata }: Live): string {
  return `${planHashOf(wanted)} ${metadata.uid} ${metadata.generation ?? metadata.resourceVersion}`;
}

async function prune({ api, world }: Cluster, owner: Live, steps: Step[]): Promise<void> {
  for (const kind of Object.keys(OBJECT_VERSIONS) as ObjectKind[]) {
    if (!steps[0] || steps.some(({ ref }) => ref.kind === kind)) continue;
    const ref = { ...steps[0].ref, kind };
    const live = world.get(ref);
    if (!live || !isOwnedBy(live, owner) || live.metadata.deletionTimestamp) continue;
    const body = { preconditions: { uid: live.metadata.uid } };
    await api.call({ method: "DELETE", path: objectPath(ref), body }).catch(ignoreNotFound);
  }
}

/** Scales what runs, and changes nothing else. */
export async function scaleOnly(
  { api, world }: Cluster,
  owner: Live,
  ref: Ref<"Deployment">,
  replicas: number,
): Promise<void> {
  const live = world.get(ref);
  if (!live || !isOwnedBy(live, owner) || live.metadata.annotations?.[ASKED_REPLICAS] === `${replicas}`) return;
  const scaled = await api.call<Live>({
    method: "PATCH",
    path: objectPath(ref),
    query: { fieldManager: MANAGER },
    headers: { "content-type": "application/merge-patch+json" },
    body: {
      metadata: { uid: live.metadata.uid, annotations: { [ASKED_REPLICAS]: `${replicas}` } },
      spec: { replicas },
    },
  });
  world.remember("Deployment", scaled);
}
