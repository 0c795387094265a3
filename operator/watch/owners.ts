import { COMPONENTS, LABELS, type PoolKind } from "../plan/resource.ts";
import type { LiveObject, ObjectRef, LivePool } from "./objects.ts";

const POOL_KINDS = Object.keys(COMPONENTS) as PoolKind[];

export function ownerOfPod({ metadata: { namespace, labels = {} } }: LiveObject): ObjectRef<PoolKind> | undefined {
  const kind = POOL_KINDS.find((one) => COMPONENTS[one] === labels[LABELS.component]);
  const name = labels[LABELS.instance];
  return kind && name ? { kind, namespace, name } : undefined;
}

/** The resource whose objects have this one's name, whether or not it owns this one. */
export function ownerByName({ metadata: { namespace, name } }: LiveObject): ObjectRef<PoolKind> | undefined {
  const kind = POOL_KINDS.find((one) => name.endsWith(`-${COMPONENTS[one]}`));
  return kind && { kind, namespace, name: name.slice(0, name.lastIndexOf("-")) };
}

export function policyRefOf({ metadata: { namespace }, spec }: LivePool): ObjectRef<"ReplicaPolicy"> | undefined {
  const name = spec?.policyRef?.name;
  return name ? { kind: "ReplicaPolicy", namespace, name } : undefined;
}

export function isOwnedBy(object: LiveObject, owner: LiveObject): boolean {
  return (
    object.metadata.ownerReferences?.some(({ uid, controller }) => controller && uid === owner.metadata.uid) ?? false
  );
}
