import type { PlannedObject } from "../plan/objects.ts";
import type { Deployment } from "../watch/objects.ts";

/** The resource's `replicas` when it was last applied. */
export const ASKED_REPLICAS = "spindrift.dev/replicas";

/**
 * An autoscaler may aim at the Deployment rather than at the resource. Its count then stands, and is left out of what
 * is applied, until the resource's own `replicas` changes.
 */
export function withReplicas(planned: PlannedObject, live: Deployment | undefined): PlannedObject {
  const { replicas, ...spec } = planned.spec as Deployment["spec"];
  const isScaledByOther =
    live?.metadata.annotations?.[ASKED_REPLICAS] === `${replicas}` &&
    live.metadata.managedFields?.some(({ subresource }) => subresource === "scale");
  return {
    ...planned,
    metadata: { ...planned.metadata, annotations: { [ASKED_REPLICAS]: `${replicas}` } },
    spec: isScaledByOther ? spec : planned.spec,
  };
}
