import type { V1DeploymentSpec, V1DeploymentStatus } from "@kubernetes/client-node";
import { backupClaimSpec, TEMPLATE_HASH } from "../plan/pod.ts";
import { podSelectorLabels } from "../plan/resource.ts";
import type { LiveObject } from "../watch/objects.ts";
import type { Workload } from "./workload.ts";

type LiveDeployment = LiveObject & { spec: V1DeploymentSpec; status?: V1DeploymentStatus };

/** An annotation that holds the resource's `replicas` as it was last applied. */
const APPLIED_REPLICAS = "spindrift.dev/replicas";

export const deploymentWorkload: Workload<LiveDeployment> = {
  kind: "Deployment",

  plan(resource, resolved, template) {
    const selector = { matchLabels: podSelectorLabels(resource) };
    // Pods are replaced one at a time, new before old, so that a leaving replica has a pool to hand its entries to.
    // A Backup's volume takes one writer, so there the old pod goes first.
    const strategy = backupClaimSpec(resolved)
      ? { type: "Recreate" }
      : { type: "RollingUpdate", rollingUpdate: { maxSurge: 1, maxUnavailable: 0 } };
    const { replicas } = resolved.workload;
    return [
      { kind: "Deployment", spec: { replicas, selector, revisionHistoryLimit: 2, strategy, template } },
      { kind: "PodDisruptionBudget", spec: { selector, maxUnavailable: 1, unhealthyPodEvictionPolicy: "AlwaysAllow" } },
    ];
  },

  // An autoscaler may target the Deployment rather than the resource. Its count then stands, and is left out of what
  // is applied, until the resource's own `replicas` changes.
  desired(planned, live) {
    const { replicas, ...spec } = planned.spec as V1DeploymentSpec;
    const isAutoscaled =
      live?.metadata.annotations?.[APPLIED_REPLICAS] === `${replicas}` &&
      live.metadata.managedFields?.some(({ subresource }) => subresource === "scale");
    const metadata = { ...planned.metadata, annotations: { [APPLIED_REPLICAS]: `${replicas}` } };
    return { ...planned, metadata, spec: isAutoscaled ? spec : planned.spec };
  },

  scalePatch({ metadata: { uid, annotations } }, replicas) {
    if (annotations?.[APPLIED_REPLICAS] === `${replicas}`) return undefined;
    return { metadata: { uid, annotations: { [APPLIED_REPLICAS]: `${replicas}` } }, spec: { replicas } };
  },

  rollout(live) {
    if (!live) return { desiredReplicas: 0, isComplete: false, isPastDeadline: false };
    const { replicas: desiredReplicas = 0, template } = live.spec;
    const { observedGeneration, replicas = 0, updatedReplicas = 0, conditions = [] } = live.status ?? {};
    const isObserved = observedGeneration === live.metadata.generation;
    return {
      desiredReplicas,
      templateHash: template.metadata?.annotations?.[TEMPLATE_HASH],
      isComplete: isObserved && replicas === desiredReplicas && updatedReplicas === desiredReplicas,
      isPastDeadline: isObserved && conditions.some(({ reason }) => reason === "ProgressDeadlineExceeded"),
      failure: conditions.find(({ type, status }) => type === "ReplicaFailure" && status === "True")?.message,
    };
  },
};
