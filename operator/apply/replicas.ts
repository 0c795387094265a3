import type { PlannedObject } from "../plan/objects.ts";
import type { LiveDeployment } from "../watch/objects.ts";

/** The resource's `replicas` when it was last applied. */
export const APPLIED_REPLICAS = "spindrift.dev/replicas";

/**
 * An autoscaler may aim at the Deployment rather than at the resource. Its count then stands, and is left out of what
 * is applied, until the resource's own `replicas` changes.
 */
export function withReplicas(planned: PlannedObject, live: LiveDeployment | undefined): PlannedObject {
  const { replicas, ...spec } = planned.spec as LiveDeployment["spec"];
  const isScaledByOther =
    live?.metadata.annotations?.[APPLIED_REPLICAS] === `${replicas}` &&
    live.metadata.managedFields?.some(({ subresource }) => subresource === "scale");
  return {
    ...planned,
    metadata: { ...planned.metadata, annotations: { [APPLIED_REPLICAS]: `${replicas}` } },
    spec: isScaledByOther ? spec : planned.spec,
  };
}
