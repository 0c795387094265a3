import { once } from "node:events";
import type { ClusterAccess } from "./apply/apply.ts";
import type { LeaderTerm } from "./leader-election.ts";
import type { OperatorMetrics } from "./metrics.ts";
import type { PoolKind } from "./plan/resource.ts";
import { type OperatorSettings, reconcile, type ReconcileHistory, type ReconcileOutcome } from "./reconcile.ts";
import { type LastReports, nextPollMs, pollReplicas } from "./status/replicas.ts";
import { type FinishedPass, recordEvent, reportPolicy, reportPool } from "./status/report.ts";
import { ObjectIndex } from "./watch/object-index.ts";
import {
  CUSTOM_KINDS,
  type LiveObject,
  objectKey,
  type ObjectRef,
  parseObjectKey,
  refTo,
  resourcesAffectedBy,
  type WatchedKind,
} from "./watch/objects.ts";
import { createWorkQueue } from "./work-queue.ts";

interface ControllerOptions extends ClusterAccess {
  settings: OperatorSettings;
  metrics: OperatorMetrics;
}

interface ResourceState extends ReconcileHistory {
  uid: string;
  lastPass?: FinishedPass & { endedAtMs: number };
  lastReports: LastReports;
}

/** Makes the queue retry a pass whose failure is already in the status. */
class RetryRequested extends Error {}

/** Reconciles for one term. Passes and status writes have a queue each, so a silent pod delays nobody's edit. */
export async function runController(options: ControllerOptions, term: LeaderTerm): Promise<void> {
  const { settings, metrics, ...cluster } = options;
  const { cache, log } = cluster;
  const states = new Map<string, ResourceState>();
  /** The keys of resources, under each object that their last plan looked for. */
  const dependents = new ObjectIndex<string>();
  const reconcileQueue = createWorkQueue({ concurrency: 8, work: runPass, onError });
  const statusQueue = createWorkQueue({ concurrency: 32, work: updateStatus, onError });

  async function runPass(key: string): Promise<undefined> {
    const ref = parseObjectKey(key) as ObjectRef<PoolKind>;
    const resource = cache.get(ref);
    dependents.remove(key);
    if (states.get(key)?.uid !== resource?.metadata.uid) states.delete(key);
    if (!resource || resource.metadata.deletionTimestamp || !cache.isSynced(ref.namespace)) return;

    const { uid, generation = 0 } = resource.metadata;
    const history: ResourceState = states.get(key) ?? { uid, lastWrites: new Map(), lastReports: new Map() };
    states.set(key, history);
    const countPass = metrics.startPass(ref.kind);
    const track = (object: ObjectRef): void => dependents.add(objectKey(object), key, key);
    const report = async (outcome: ReconcileOutcome): Promise<void> => {
      countPass(outcome.state);
      history.lastPass = { generation, outcome, endedAtMs: performance.now() };
      statusQueue.add(key);
      if (outcome.state === "applied" && outcome.repaired.length > 0) {
        const message = `put back what was changed or deleted: ${outcome.repaired.join(", ")}`;
        await recordEvent(cluster, ref.kind, resource, { type: "Normal", reason: "Repaired", message });
      }
      if (outcome.state === "failed" || (outcome.state === "refused" && outcome.retry)) throw new RetryRequested();
    };
    await reconcile(cluster, { resource, history, settings, track, report });
  }

  /** Resolves with the time until the replicas should be polled again. */
  async function updateStatus(key: string): Promise<number | undefined> {
    const { kind, namespace, name } = parseObjectKey(key);
    if (!cache.isSynced(namespace)) return;
    if (kind === "ReplicaPolicy") return void (await reportPolicy(cluster, { kind, namespace, name }));
    const ref = { kind, namespace, name };
    const history = states.get(key);
    if (!history?.lastPass) return;

    const replicas = await pollReplicas(cache.membersOf(ref), history.lastReports, term.signal);
    const resource = cache.get(ref);
    if (resource?.metadata.uid !== history.uid || resource.metadata.deletionTimestamp) return;
    const { lastPass } = history;
    const { state } = await reportPool(cluster, resource, lastPass, replicas);
    if (replicas.length === 0) return;
    if (state === "ready" && lastPass.outcome.state === "applied") history.lastGood = lastPass.outcome.plan;
    return nextPollMs(kind, replicas, state === "reconciling" ? performance.now() - lastPass.endedAtMs : undefined);
  }

  function onError(key: string, error: unknown): void {
    if (error instanceof RetryRequested || term.signal.aborted) return;
    log.warn({ ...parseObjectKey(key), cause: String(error) }, "cannot write the status; trying again");
  }

  function enqueue(ref: ObjectRef): void {
    (ref.kind === "ReplicaPolicy" ? statusQueue : reconcileQueue).add(objectKey(ref));
  }

  function onChange(kind: WatchedKind, object: LiveObject, before: LiveObject | undefined): void {
    for (const key of dependents.get(objectKey(refTo(kind, object)))) reconcileQueue.add(key);
    for (const ref of resourcesAffectedBy(kind, object, before)) enqueue(ref);
  }

  function enqueueAll(): void {
    for (const kind of CUSTOM_KINDS) for (const resource of cache.all(kind)) enqueue(refTo(kind, resource));
  }

  cache.setListener({ onChange, onSync: enqueueAll });
  metrics.setLeading({ cache, queueDepth: () => reconcileQueue.depth + statusQueue.depth });
  enqueueAll();
  await once(term.signal, "abort");
  cache.setListener(undefined);
  metrics.setLeading(undefined);
  await Promise.all([reconcileQueue.close(), statusQueue.close()]);
}
