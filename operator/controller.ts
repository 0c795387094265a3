import { once } from "node:events";
import type { Logger } from "pino";
import type { KubernetesClient } from "../crds/shared/kubernetes-client.ts";
import { type CustomKindName, kinds } from "../crds/kinds.ts";
import type { Term } from "./leader.ts";
import type { Metrics } from "./metrics.ts";
import type { WorkloadKind } from "./plan/resource.ts";
import { createQueue } from "./queue.ts";
import { type Memory, reconcile, type Settings } from "./reconcile.ts";
import { announce } from "./status/events.ts";
import { type Answers, askReplicas } from "./status/replicas.ts";
import { type Passed, reportPolicy, reportWorkload } from "./status/report.ts";
import { createNeeds } from "./watch/needs.ts";
import { isCustom, keyOf, type Live, type Ref, refOf, type WatchedKind } from "./watch/objects.ts";
import { claimantOf, ownerOfPod, policyOf } from "./watch/owners.ts";
import type { World } from "./watch/world.ts";

export interface Operator {
  api: KubernetesClient;
  world: World;
  settings: Settings;
  metrics: Metrics;
  log: Logger;
}

interface Tracked extends Memory {
  uid: string;
  passed?: Passed;
  answers: Answers;
  /** When the replicas last had something new to catch up with. */
  stirredAtMs: number;
}

/** A Redirector's targets come and go with no word from Kubernetes, so its replicas are asked often. */
const SETTLED_POLL_MS = { CacheSite: 30_000, Redirector: 2000 };
/** For a site whose status tells of other sites. */
const LINKED_POLL_MS = 3000;
const QUICKEST_POLL_MS = 100;

/** Only a retry: the outcome is already in the status. */
class Unfinished extends Error {}

/** Reconciles for one term. Applying and reporting have a queue each, so a silent pod delays nobody's edit. */
export async function control({ world, settings, metrics, log, ...operator }: Operator, term: Term): Promise<void> {
  const api = heldBy(term, operator.api);
  const cluster = { api, world, log };
  const tracked = new Map<string, Tracked>();
  const needs = createNeeds();

  async function apply(key: string): Promise<undefined> {
    const ref = refOf(key) as Ref<WorkloadKind>;
    const resource = world.get(ref);
    needs.forget(key);
    if (tracked.get(key)?.uid !== resource?.metadata.uid) tracked.delete(key);
    if (!resource || resource.metadata.deletionTimestamp || !world.isSynced(ref.namespace)) return;

    const { uid, generation = 0 } = resource.metadata;
    const memory: Tracked = tracked.get(key) ?? { uid, receipts: new Map(), answers: new Map(), stirredAtMs: 0 };
    tracked.set(key, memory);
    const finish = metrics.startPass(ref.kind);
    const need = (object: Ref): void => needs.add(key, keyOf(object));
    const outcome = await reconcile(cluster, { kind: ref.kind, resource, memory, settings, need });
    finish(outcome.state);
    memory.passed = { generation, outcome };
    memory.stirredAtMs = performance.now();
    reports.add(key);

    if (outcome.state === "applied" && outcome.repaired.length > 0) {
      const message = `put back what was changed or deleted: ${outcome.repaired.join(", ")}`;
      await announce(api, log, ref.kind, resource, { type: "Normal", reason: "Repaired", message });
    }
    if (outcome.state === "failed" || (outcome.state === "refused" && outcome.retry)) throw new Unfinished();
  }

  async function report(key: string): Promise<number | undefined> {
    const { kind, namespace, name } = refOf(key);
    if (!world.isSynced(namespace)) return;
    if (kind === "ReplicaPolicy") return void (await reportPolicy(cluster, { kind, namespace, name }));
    const ref = { kind, namespace, name };
    const memory = tracked.get(key);
    if (!memory?.passed) return;

    const replicas = await askReplicas(world.podsOf(ref), memory.answers, term.signal);
    const resource = world.get(ref);
    if (resource?.metadata.uid !== memory.uid || resource.metadata.deletionTimestamp) return;
    const { passed } = memory;
    const { state } = await reportWorkload(cluster, ref, resource, passed, replicas);
    if (replicas.length === 0) return;
    if (state === "ready" && passed.outcome.state === "applied") memory.proven = passed.outcome;
    const isLinked = replicas.some((replica) => replica.report?.remotes ?? replica.report?.replicaOf);
    if (state !== "reconciling") return isLinked ? LINKED_POLL_MS : SETTLED_POLL_MS[kind];
    return Math.min(QUICKEST_POLL_MS + (performance.now() - memory.stirredAtMs) / 4, SETTLED_POLL_MS[kind]);
  }

  function failed(key: string, error: unknown): void {
    if (error instanceof Unfinished || term.signal.aborted) return;
    log.warn({ ...refOf(key), cause: String(error) }, "cannot write the status; trying again");
  }

  const applies = createQueue({ concurrency: 8, work: apply, failed });
  const reports = createQueue({ concurrency: 32, work: report, failed });

  function wake(ref: Ref | undefined): void {
    if (ref) (ref.kind === "ReplicaPolicy" ? reports : applies).add(keyOf(ref));
  }

  function changed(kind: WatchedKind, object: Live, before: Live | undefined): void {
    const ref = { kind, namespace: object.metadata.namespace, name: object.metadata.name };
    for (const key of needs.neededBy(keyOf(ref))) applies.add(key);
    if (kind === "CacheSite") for (const site of [object, before]) wake(site && policyOf(site));
    wake(isCustom(kind) ? ref : kind === "Pod" ? ownerOfPod(object) : claimantOf(object));
  }

  function synced(): void {
    for (const kind of Object.keys(kinds) as CustomKindName[]) {
      for (const { metadata } of world.all(kind)) wake({ kind, namespace: metadata.namespace, name: metadata.name });
    }
  }

  world.observe({ changed, synced });
  metrics.lead(() => applies.depth + reports.depth);
  synced();
  await once(term.signal, "abort");
  world.observe(undefined);
  metrics.lead(undefined);
  await Promise.all([applies.close(), reports.close()]);
}

/** An API that sends nothing once the term is over. */
function heldBy(term: Term, api: KubernetesClient): KubernetesClient {
  return {
    ...api,
    async call(call) {
      term.assertHeld();
      return api.call({ ...call, signal: term.signal });
    },
  };
}
