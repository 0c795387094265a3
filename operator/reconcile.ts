import { isApiError } from "../crds/shared/kubernetes-client.ts";
import { FALLBACK_FILE } from "../crds/pod-layout.ts";
import type { Bundle } from "../crds/rendered.ts";
import { applyObjects, type ClusterAccess, NotOwnedError, type LastWrites, scaleOnly } from "./apply/apply.ts";
import { encodeFallback, readOrCreatePoolKey, withFallback } from "./apply/generated-secret.ts";
import { formatFieldError, type FieldError } from "./plan/field-error.ts";
import type { ObjectKind, PlannedObject } from "./plan/objects.ts";
import { planPool, type PlanOptions } from "./plan/plan.ts";
import { objectsName, type PoolKind } from "./plan/resource.ts";
import { withLookup } from "./watch/lookup.ts";
import type { ObjectRef, LivePool } from "./watch/objects.ts";
import { isOwnedBy } from "./watch/owners.ts";

export type OperatorSettings = Omit<PlanOptions, "poolKey">;

export interface AppliedOutcome {
  state: "applied";
  bundle: Bundle;
  objects: PlannedObject[];
  repaired: ObjectKind[];
}

/** How a pass over a resource ended. */
export type ReconcileOutcome =
  | AppliedOutcome
  | { state: "suspended" }
  /** Someone must act. `retry` is set where no watch would tell of it. */
  | { state: "refused"; reason: FieldError["reason"] | "NotOwned" | "ApplyRefused"; message: string; retry?: boolean }
  | { state: "failed"; message: string };

/** What is kept of a resource between passes. Losing it costs a few requests, and never correctness. */
export interface ReconcileHistory {
  lastWrites: LastWrites;
  /** The last plan that every replica ran. */
  lastGood?: AppliedOutcome;
}

interface Pass {
  kind: PoolKind;
  resource: LivePool;
  history: ReconcileHistory;
  settings: OperatorSettings;
  track(ref: ObjectRef): void;
}

/** Observes, plans and applies. It never rejects, and leaves the status to the report. */
export async function reconcile(cluster: ClusterAccess, pass: Pass): Promise<ReconcileOutcome> {
  if (pass.resource.spec?.suspend) return { state: "suspended" };
  try {
    return await planAndApply(cluster, pass);
  } catch (error) {
    const { message } = error as Error;
    if (error instanceof NotOwnedError) return { state: "refused", reason: "NotOwned", message, retry: true };
    // The server reports a field that its schema lacks as an error of its own.
    const isMisspelt = isApiError(error, 500) && message.includes("failed to create typed patch object");
    if (isMisspelt || isApiError(error, 400, 403, 413, 422)) {
      return { state: "refused", reason: "ApplyRefused", message, retry: true };
    }
    return { state: "failed", message };
  }
}

async function planAndApply(
  cluster: ClusterAccess,
  { kind, resource, history, settings, track }: Pass,
): Promise<ReconcileOutcome> {
  const { metadata, spec, status } = resource;
  const generated = { namespace: metadata.namespace, name: objectsName({ kind, metadata }) };
  const found = await cluster.cache.getWithData({ kind: "Secret", ...generated });
  const secret = found && isOwnedBy(found, resource) ? found : undefined;

  const options = { ...settings, poolKey: readOrCreatePoolKey(secret) };
  const planned = await withLookup(cluster.cache, metadata.namespace, track, (lookup) =>
    planPool({ kind, metadata, spec }, lookup, options),
  );

  if ("errors" in planned) {
    const worst = planned.errors.find(({ reason }) => reason === "InvalidSpec") ?? planned.errors[0];
    const reason = worst?.reason ?? "InvalidSpec";
    // A Secret that has gone missing must not keep an autoscaler from answering load.
    if (reason !== "InvalidSpec") {
      await scaleOnly(cluster, resource, { kind: "Deployment", ...generated }, spec?.replicas ?? 1);
    }
    return { state: "refused", reason, message: planned.errors.map(formatFieldError).join("; ") };
  }

  const isRejected = status?.conditions?.some(({ reason }) => reason === "ConfigurationRejected");
  const fallback = isRejected && (history.lastGood ? encodeFallback(history.lastGood) : secret?.data?.[FALLBACK_FILE]);
  const objects = withFallback(planned.objects, fallback || undefined);
  const repaired = await applyObjects(cluster, resource, objects, history.lastWrites);
  return { state: "applied", bundle: planned.bundle, objects: planned.objects, repaired };
}
