import { COMPONENTS, LABELS, type PoolKind } from "../plan/resource.ts";
import { isCustomKind, type LiveObject, type LivePool, type ObjectRef, refTo, type WatchedKind } from "./objects.ts";

const POOL_KINDS = Object.keys(COMPONENTS) as PoolKind[];

export function ownerOfPod({ metadata: { namespace, labels = {} } }: LiveObject): ObjectRef<PoolKind> | undefined {
  const kind = POOL_KINDS.find((one) => COMPONENTS[one] === labels[LABELS.component]);
  const name = labels[LABELS.instance];
  return kind && name ? { kind, namespace, name } : undefined;
}

/** The resource whose objects have this one's name, whether or not it owns this one. */
function ownerByName({ metadata: { namespace, name } }: LiveObject): ObjectRef<PoolKind> | undefined {
  const kind = POOL_KINDS.find((one) => name.endsWith(`-${COMPONENTS[one]}`));
  return kind && { kind, namespace, name: name.slice(0, name.lastIndexOf("-")) };
}

export function policyRefOf({
  metadata: { namespace },
  spec,
}: Omit<LivePool, "kind">): ObjectRef<"ReplicaPolicy"> | undefined {
  const name = spec?.policyRef?.name;
  return name ? { kind: "ReplicaPolicy", namespace, name } : undefined;
}

/** The resources whose objects or status may be out of date after this object has changed. */
export function resourcesAffectedBy(kind: WatchedKind, object: LiveObject, before = object): ObjectRef[] {
  const policies = kind === "CacheSite" ? [object, before].map(policyRefOf) : [];
  const own = isCustomKind(kind) ? refTo(kind, object) : kind === "Pod" ? ownerOfPod(object) : ownerByName(object);
  return [...policies, own].filter((ref) => ref !== undefined);
}

export function isOwnedBy(object: LiveObject, owner: LiveObject): boolean {
  return (
    object.metadata.ownerReferences?.some(({ uid, controller }) => controller && uid === owner.metadata.uid) ?? false
  );
}
