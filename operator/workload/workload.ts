import type { V1PodTemplateSpec } from "@kubernetes/client-node";
import type { ObjectBody, ObjectKind, PlannedObject } from "../plan/objects.ts";
import type { PoolResource, ResolvedSpec } from "../plan/resource.ts";
import type { LiveObject } from "../watch/objects.ts";
import { deploymentWorkload } from "./deployment.ts";

/** How far a workload has come in replacing and scaling its pods. */
export interface Rollout {
  desiredReplicas: number;
  /** The hash of the pod template that new pods are made from. */
  templateHash?: string;
  /** Every pod is of that template, and there are as many as desired. They need not be ready. */
  isComplete: boolean;
  isPastDeadline: boolean;
  /** Why pods cannot be created, such as a quota. */
  failure?: string;
}

/** What runs a resource's pods. Planning, applying and reporting know it only by these pure functions. */
export interface Workload<Live extends LiveObject = LiveObject> {
  /** The kind of the object that owns the pods. Absent if the operator makes none. */
  kind?: ObjectKind;
  /** Its objects, which are applied after everything that a pod needs. */
  plan(resource: PoolResource, resolved: ResolvedSpec, pod: V1PodTemplateSpec): ObjectBody[];
  /** What to apply to the object of its kind, given what others, such as an autoscaler, have done to it. */
  desired(planned: PlannedObject, live: Live | undefined): PlannedObject;
  /** A merge patch that changes the replica count and nothing else. Undefined if there is nothing to change. */
  scalePatch(live: Live, replicas: number): object | undefined;
  rollout(live: Live | undefined): Rollout;
}

/** The one place where a resource's workload is chosen. The spec may be invalid, since its status is still reported. */
export function workloadFor(_resource: PoolResource): Workload {
  return deploymentWorkload;
}
