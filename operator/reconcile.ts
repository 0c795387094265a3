import { isApiError } from "../crds/shared/kubernetes-client.ts";
import { FALLBACK_FILE } from "../crds/pod-layout.ts";
import type { Bundle } from "../crds/rendered.ts";
import { applyAll, type Cluster, NotOwned, type Receipts, scaleOnly } from "./apply/apply.ts";
import { asFallback, poolKeyIn, withFallback } from "./apply/generated-secret.ts";
import { describeFault, type Fault } from "./plan/fault.ts";
import type { ObjectKind, PlannedObject } from "./plan/objects.ts";
import { plan, type PlanOptions } from "./plan/plan.ts";
import { objectsName, type WorkloadKind } from "./plan/resource.ts";
import { withLookup } from "./watch/lookup.ts";
import type { Ref, Workload } from "./watch/objects.ts";
import { isOwnedBy } from "./watch/owners.ts";

export type Settings = Omit<PlanOptions, "poolKey">;

export interface Applied {
  state: "applied";
  bundle: Bundle;
  objects: PlannedObject[];
  repaired: ObjectKind[];
}

/** How a pass over a resource ended. */
export type Outcome =
  | Applied
  | { state: "suspended" }
  /** Someone must act. `retry` is set where no watch would tell of it. */
  | { state: "refused"; reason: Fault["reason"] | "NotOwned" | "ApplyRefused"; message: string; retry?: boolean }
  | { state: "failed"; message: string };

/** What is kept of a resource between passes. Losing it costs a few requests, and never correctness. */
export interface Memory {
  receipts: Receipts;
  /** The last plan that every replica ran. */
  proven?: Applied;
}

interface Pass {
  kind: WorkloadKind;
  resource: Workload;
  memory: Memory;
  settings: Settings;
  need(ref: Ref): void;
}

/** Observes, plans and applies. It never rejects, and leaves the status to the report. */
export async function reconcile(cluster: Cluster, pass: Pass): Promise<Outcome> {
  if (pass.resource.spec?.suspend) return { state: "suspended" };
  try {
    return await planAndApply(cluster, pass);
  } catch (error) {
    const { message } = error as Error;
    if (error instanceof NotOwned) return { state: "refused", reason: "NotOwned", message, retry: true };
    // The server reports a field that its schema lacks as an error of its own.
    const isMisspelt = isApiError(error, 500) && message.includes("failed to create typed patch object");
    if (isMisspelt || isApiError(error, 400, 403, 413, 422)) {
      return { state: "refused", reason: "ApplyRefused", message, retry: true };
    }
    return { state: "failed", message };
  }
}

async function planAndApply(cluster: Cluster, { kind, resource, memory, settings, need }: Pass): Promise<Outcome> {
  const { metadata, spec, status } = resource;
  const generated = { namespace: metadata.namespace, name: objectsName({ kind, metadata }) };
  const found = await cluster.world.whole({ kind: "Secret", ...generated });
  const secret = found && isOwnedBy(found, resource) ? found : undefined;

  const options = { ...settings, poolKey: poolKeyIn(secret) };
  const planned = await withLookup(cluster.world, metadata.namespace, need, (lookup) =>
    plan({ kind, metadata, spec }, lookup, options),
  );

  if ("faults" in planned) {
    const worst = planned.faults.find(({ reason }) => reason === "InvalidSpec") ?? planned.faults[0];
    const reason = worst?.reason ?? "InvalidSpec";
    // A Secret that has gone missing must not keep an autoscaler from answering load.
    if (reason !== "InvalidSpec") {
      await scaleOnly(cluster, resource, { kind: "Deployment", ...generated }, spec?.replicas ?? 1);
    }
    return { state: "refused", reason, message: planned.faults.map(describeFault).join("; ") };
  }

  const isRejected = status?.conditions?.some(({ reason }) => reason === "ConfigurationRejected");
  const fallback = isRejected && (memory.proven ? asFallback(memory.proven) : secret?.data?.[FALLBACK_FILE]);
  const objects = withFallback(planned.objects, fallback || undefined);
  const repaired = await applyAll(cluster, resource, objects, memory.receipts);
  return { state: "applied", bundle: planned.bundle, objects: planned.objects, repaired };
}
