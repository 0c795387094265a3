import { COMPONENTS, LABELS, type WorkloadKind } from "../plan/resource.ts";
import type { Live, Ref, Workload } from "./objects.ts";

const WORKLOAD_KINDS = Object.keys(COMPONENTS) as WorkloadKind[];

export function ownerOfPod({ metadata: { namespace, labels = {} } }: Live): Ref<WorkloadKind> | undefined {
  const kind = WORKLOAD_KINDS.find((one) => COMPONENTS[one] === labels[LABELS.component]);
  const name = labels[LABELS.instance];
  return kind && name ? { kind, namespace, name } : undefined;
}

/** The resource whose objects have this one's name, whether or not it owns this one. */
export function claimantOf({ metadata: { namespace, name } }: Live): Ref<WorkloadKind> | undefined {
  const kind = WORKLOAD_KINDS.find((one) => name.endsWith(`-${COMPONENTS[one]}`));
  return kind && { kind, namespace, name: name.slice(0, name.lastIndexOf("-")) };
}

export function policyOf({ metadata: { namespace }, spec }: Workload): Ref<"ReplicaPolicy"> | undefined {
  const name = spec?.policyRef?.name;
  return name ? { kind: "ReplicaPolicy", namespace, name } : undefined;
}

export function isOwnedBy(object: Live, owner: Live): boolean {
  return (
    object.metadata.ownerReferences?.some(({ uid, controller }) => controller && uid === owner.metadata.uid) ?? false
  );
}
