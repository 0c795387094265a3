import { once } from "node:events";

import { type CustomKindName, kinds } from "../crds/kinds.ts";
import type { LeaderTerm } from "./leader-election.ts";
import type { OperatorMetrics } from "./metrics.ts";
import type { PoolKind } from "./plan/resource.ts";
import { createWorkQueue } from "./work-queue.ts";
import { type ReconcileHistory, reconcile, type OperatorSettings } from "./reconcile.ts";
import { recordEvent } from "./status/events.ts";
import { type LastReports, pollReplicas } from "./status/replicas.ts";
import { type FinishedPass, reportPolicy, reportPool } from "./status/report.ts";
import { createDependencyTracker } from "./watch/dependencies.ts";
import {
  isCustomKind,
  objectKey,
  type LiveObject,
  type ObjectRef,
  parseObjectKey,
  type WatchedKind,
} from "./watch/objects.ts";
import { ownerByName, ownerOfPod, policyRefOf } from "./watch/owners.ts";
import type { ClusterAccess } from "./apply/apply.ts";

export interface ControllerOptions extends ClusterAccess {
  settings: OperatorSettings;
  metrics: OperatorMetrics;
}

interface ResourceState extends ReconcileHistory {
  uid: string;
  lastPass?: FinishedPass;
  replicaReports: LastReports;
  /** When the replicas last had something new to catch up with. */
  lastPassAtMs: number;
}

/** A Redirector's targets come and go with no word from Kubernetes, so its replicas are asked often. */
const SETTLED_POLL_MS = { CacheSite: 30_000, Redirector: 2000 };
/** For a site whose status tells of other sites. */
const LINKED_POLL_MS = 3000;
const MIN_POLL_MS = 100;

/** Only a retry: the outcome is already in the status. */
class RetryRequested extends Error {}

/** Reconciles for one term. Applying and reporting have a queue each, so a silent pod delays nobody's edit. */
export async function runController(
  { settings, metrics, ...cluster }: ControllerOptions,
  term: LeaderTerm,
): Promise<void> {
  const { cache, log } = cluster;
  const states = new Map<string, ResourceState>();
  const dependencies = createDependencyTracker();

  async function apply(key: string): Promise<undefined> {
    const ref = parseObjectKey(key) as ObjectRef<PoolKind>;
    const resource = cache.get(ref);
    dependencies.forget(key);
    if (states.get(key)?.uid !== resource?.metadata.uid) states.delete(key);
    if (!resource || resource.metadata.deletionTimestamp || !cache.isSynced(ref.namespace)) return;

    const { uid, generation = 0 } = resource.metadata;
    const memory: ResourceState = states.get(key) ?? {
      uid,
      lastWrites: new Map(),
      replicaReports: new Map(),
      lastPassAtMs: 0,
    };
    states.set(key, memory);
    const finish = metrics.startPass(ref.kind);
    const need = (object: ObjectRef): void => dependencies.add(key, objectKey(object));
    const outcome = await reconcile(cluster, { kind: ref.kind, resource, history: memory, settings, track: need });
    finish(outcome.state);
    memory.lastPass = { generation, outcome };
    memory.lastPassAtMs = performance.now();
    reportQueue.add(key);

    if (outcome.state === "applied" && outcome.repaired.length > 0) {
      const message = `put back what was changed or deleted: ${outcome.repaired.join(", ")}`;
      await recordEvent(cluster, ref.kind, resource, { type: "Normal", reason: "Repaired", message });
    }
    if (outcome.state === "failed" || (outcome.state === "refused" && outcome.retry)) throw new RetryRequested();
  }

  async function report(key: string): Promise<number | undefined> {
    const { kind, namespace, name } = parseObjectKey(key);
    if (!cache.isSynced(namespace)) return;
    if (kind === "ReplicaPolicy") return void (await reportPolicy(cluster, { kind, namespace, name }));
    const ref = { kind, namespace, name };
    const memory = states.get(key);
    if (!memory?.lastPass) return;

    const replicas = await pollReplicas(cache.podsOf(ref), memory.replicaReports, term.signal);
    const resource = cache.get(ref);
    if (resource?.metadata.uid !== memory.uid || resource.metadata.deletionTimestamp) return;
    const { lastPass } = memory;
    const { state } = await reportPool(cluster, ref, resource, lastPass, replicas);
    if (replicas.length === 0) return;
    if (state === "ready" && lastPass.outcome.state === "applied") memory.lastGood = lastPass.outcome;
    const isLinked = replicas.some((replica) => replica.report?.remotes ?? replica.report?.replicaOf);
    if (state !== "reconciling") return isLinked ? LINKED_POLL_MS : SETTLED_POLL_MS[kind];
    return Math.min(MIN_POLL_MS + (performance.now() - memory.lastPassAtMs) / 4, SETTLED_POLL_MS[kind]);
  }

  function failed(key: string, error: unknown): void {
    if (error instanceof RetryRequested || term.signal.aborted) return;
    log.warn({ ...parseObjectKey(key), cause: String(error) }, "cannot write the status; trying again");
  }

  const reconcileQueue = createWorkQueue({ concurrency: 8, work: apply, onError: failed });
  const reportQueue = createWorkQueue({ concurrency: 32, work: report, onError: failed });

  function enqueue(ref: ObjectRef | undefined): void {
    if (ref) (ref.kind === "ReplicaPolicy" ? reportQueue : reconcileQueue).add(objectKey(ref));
  }

  function changed(kind: WatchedKind, object: LiveObject, before: LiveObject | undefined): void {
    const ref = { kind, namespace: object.metadata.namespace, name: object.metadata.name };
    for (const key of dependencies.dependentsOf(objectKey(ref))) reconcileQueue.add(key);
    if (kind === "CacheSite") for (const site of [object, before]) enqueue(site && policyRefOf(site));
    enqueue(isCustomKind(kind) ? ref : kind === "Pod" ? ownerOfPod(object) : ownerByName(object));
  }

  function synced(): void {
    for (const kind of Object.keys(kinds) as CustomKindName[]) {
      for (const { metadata } of cache.all(kind)) enqueue({ kind, namespace: metadata.namespace, name: metadata.name });
    }
  }

  cache.setListener({ onChange: changed, synced });
  metrics.setLeading(() => reconcileQueue.depth + reportQueue.depth);
  synced();
  await once(term.signal, "abort");
  cache.setListener(undefined);
  metrics.setLeading(undefined);
  await Promise.all([reconcileQueue.close(), reportQueue.close()]);
}
