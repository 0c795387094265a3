import { FALLBACK_FILE } from "../crds/pod-layout.ts";
import { isApiError } from "../crds/shared/kubernetes-client.ts";
import { applyObjects, type ClusterAccess, type LastWrites, NotOwnedError, scaleOnly } from "./apply/apply.ts";
import { encodeFallback, readOrCreatePoolKey, withFallback } from "./apply/generated-secret.ts";
import { type FieldError, formatFieldErrors } from "./plan/field-error.ts";
import type { ObjectKind } from "./plan/objects.ts";
import { type PlannedPool, type PlanOptions, planPool, type PoolPlan } from "./plan/plan.ts";
import { objectsName } from "./plan/resource.ts";
import { loadLookup } from "./watch/lookup.ts";
import { isOwnedBy, type LiveObject, type LivePool, type ObjectRef } from "./watch/objects.ts";
import { workloadFor } from "./workload/workload.ts";

export type OperatorSettings = Omit<PlanOptions, "poolKey">;

/** How a pass over a resource ended. */
export type ReconcileOutcome =
  | { state: "applied"; plan: PlannedPool; repaired: ObjectKind[] }
  | { state: "suspended" }
  /** Someone must act. `retry` is set where no watch would show that they have. */
  | { state: "refused"; reason: FieldError["reason"] | "NotOwned" | "ApplyRefused"; message: string; retry?: boolean }
  | { state: "failed"; message: string };

/** What is kept of a resource between passes. Losing it costs a few requests, and never correctness. */
export interface ReconcileHistory {
  lastWrites: LastWrites;
  /** The last plan that every replica ran. */
  lastGood?: PlannedPool;
}

interface Pass {
  resource: LivePool;
  history: ReconcileHistory;
  settings: OperatorSettings;
  /** Called for each object that the plan depends on, so that a change to it starts another pass. */
  track(ref: ObjectRef): void;
  /** Has the status written. It does not wait for the replicas, so that a silent pod delays no edit. */
  report(outcome: ReconcileOutcome): Promise<void>;
}

/** One pass over a CacheSite or a Redirector: observe, plan, apply, report. */
export async function reconcile(cluster: ClusterAccess, pass: Pass): Promise<void> {
  const { resource, settings, report } = pass;
  if (resource.spec?.suspend) return report({ state: "suspended" });
  let outcome: ReconcileOutcome;
  try {
    const { secret, lookup } = await observe(cluster, pass);
    const plan = planPool(resource, lookup, { ...settings, poolKey: readOrCreatePoolKey(secret) });
    outcome = await apply(cluster, pass, plan, secret);
  } catch (error) {
    outcome = outcomeOfError(error as Error);
  }
  await report(outcome);
}

/** Reads what the resource names, and its generated Secret, which holds the pool's key and the fallback bundle. */
async function observe({ cache }: ClusterAccess, { resource, track }: Pass) {
  const { namespace } = resource.metadata;
  const secret = await cache.getWithData({ kind: "Secret", namespace, name: objectsName(resource) });
  const lookup = await loadLookup(cache, resource, track);
  return { secret: secret && isOwnedBy(secret, resource) ? secret : undefined, lookup };
}

async function apply(
  cluster: ClusterAccess,
  pass: Pass,
  plan: PoolPlan,
  secret?: LiveObject,
): Promise<ReconcileOutcome> {
  const { resource: owner, history } = pass;
  const workload = workloadFor(owner);
  if ("errors" in plan) {
    const reason = (plan.errors.find((error) => error.reason === "InvalidSpec") ?? plan.errors[0]!).reason;
    // A Secret that has gone missing must not keep an autoscaler from answering load.
    if (reason !== "InvalidSpec") await scaleOnly(cluster, owner, workload);
    return { state: "refused", reason, message: formatFieldErrors(plan.errors) };
  }
  const objects = withFallback(plan.objects, fallbackFor(pass, secret));
  const repaired = await applyObjects(cluster, objects, { owner, workload, lastWrites: history.lastWrites });
  return { state: "applied", plan, repaired };
}

/** While the replicas reject the current bundle, the last good one, for a pod that starts meanwhile. */
function fallbackFor({ resource, history }: Pass, secret?: LiveObject): string | undefined {
  if (!resource.status?.conditions?.some(({ reason }) => reason === "ConfigurationRejected")) return undefined;
  return history.lastGood ? encodeFallback(history.lastGood) : secret?.data?.[FALLBACK_FILE];
}

function outcomeOfError(error: Error): ReconcileOutcome {
  const { message } = error;
  if (error instanceof NotOwnedError) return { state: "refused", reason: "NotOwned", message, retry: true };
  // The server reports a field that its schema lacks as an internal error.
  const isMisspelt = isApiError(error, 500) && message.includes("failed to create typed patch object");
  if (isMisspelt || isApiError(error, 400, 403, 413, 422)) {
    return { state: "refused", reason: "ApplyRefused", message, retry: true };
  }
  return { state: "failed", message };
}
