import type { V1ObjectMeta, V1Pod, V1Service } from "@kubernetes/client-node";
import { API_VERSION, type CustomKindName, kinds } from "../../crds/kinds.ts";
import type { CacheSiteStatus, RedirectorStatus, ReplicaPolicyStatus } from "../../crds/status.ts";
import { OBJECT_VERSIONS, type ObjectKind } from "../plan/objects.ts";
import { COMPONENTS, LABELS, type PoolKind } from "../plan/resource.ts";

/** An object as the API server has it. */
export interface LiveObject {
  metadata: V1ObjectMeta & { name: string; namespace: string; uid: string; resourceVersion: string };
  data?: Record<string, string>;
  binaryData?: Record<string, string>;
}

interface LiveCustomResource<Status> extends LiveObject {
  spec?: { suspend?: boolean; replicas?: number; policyRef?: { name?: string } };
  status?: Status;
}

/** A CacheSite or a Redirector. */
export type LivePool = LiveCustomResource<RedirectorStatus & CacheSiteStatus> & { kind: PoolKind };
export type LiveService = LiveObject & Pick<V1Service, "spec" | "status">;
export type LivePod = LiveObject & Pick<V1Pod, "status">;

export type WatchedKind = CustomKindName | ObjectKind | "Pod";
export type ApiKind = WatchedKind | "Event" | "Lease";

interface Shapes {
  CacheSite: LivePool;
  Redirector: LivePool;
  ReplicaPolicy: LiveCustomResource<ReplicaPolicyStatus>;
  Service: LiveService;
  Pod: LivePod;
}
export type LiveObjectOf<Kind extends WatchedKind> = Kind extends keyof Shapes ? Shapes[Kind] : LiveObject;

export interface ObjectRef<Kind extends ApiKind = WatchedKind> {
  kind: Kind;
  namespace: string;
  name: string;
}

type Named = { metadata: { namespace: string; name: string } };

export const CUSTOM_KINDS = Object.keys(kinds) as CustomKindName[];
export const WATCHED_KINDS = [...CUSTOM_KINDS, ...Object.keys(OBJECT_VERSIONS), "Pod"] as WatchedKind[];

export function isCustomKind(kind: ApiKind): kind is CustomKindName {
  return kind in kinds;
}

const API_VERSIONS = { ...OBJECT_VERSIONS, Pod: "v1", Event: "v1", Lease: "coordination.k8s.io/v1" };

/** `group` is empty for the core group. */
export function apiResourceOf(kind: ApiKind): { group: string; version: string; plural: string } {
  const [version = "", group = ""] = (isCustomKind(kind) ? API_VERSION : API_VERSIONS[kind]).split("/").reverse();
  return { group, version, plural: `${kind.toLowerCase().replace(/y$/, "ie")}s` };
}

/** With an empty namespace, the collection across the cluster. */
export function collectionPath(kind: WatchedKind, namespace: string): string {
  const { group, version, plural } = apiResourceOf(kind);
  return `${group ? `/apis/${group}` : "/api"}/${version}${namespace && `/namespaces/${namespace}`}/${plural}`;
}

export function refTo<Kind extends ApiKind>(kind: Kind, { metadata }: Named): ObjectRef<Kind> {
  return { kind, namespace: metadata.namespace, name: metadata.name };
}

export function objectKey({ kind, namespace, name }: ObjectRef): string {
  return `${kind}/${namespace}/${name}`;
}

export function parseObjectKey(key: string): ObjectRef<CustomKindName> {
  const [kind, namespace = "", name = ""] = key.split("/");
  return { kind: kind as CustomKindName, namespace, name };
}

/** Keeps only what the operator reads. The rest is large, and a Secret's annotations may hold its values. */
export function trimForCache(kind: WatchedKind, object: LiveObject): LiveObject {
  const { name, namespace, uid, resourceVersion, managedFields } = object.metadata;
  if ((kind === "Secret" || kind === "ConfigMap") && !isDataLoaded(object)) {
    return { metadata: { name, namespace, uid, resourceVersion } };
  }
  const { "kubectl.kubernetes.io/last-applied-configuration": _, ...annotations } = object.metadata.annotations ?? {};
  const scalers = managedFields?.filter(({ subresource }) => subresource === "scale");
  const metadata = { ...object.metadata, annotations, managedFields: scalers };
  if (kind === "Pod") return { metadata, status: (object as LivePod).status } as LivePod;
  return { ...object, metadata };
}

/** False for a Secret or a ConfigMap of which only the metadata has been read. */
export function isDataLoaded(object: LiveObject): boolean {
  const { kind } = object as { kind?: string };
  return kind === "Secret" || kind === "ConfigMap";
}

const POOL_KINDS = Object.keys(COMPONENTS) as PoolKind[];

/** The resource that a pod runs for, or the policy that a site names. */
export function groupOf(kind: WatchedKind, object: LiveObject): ObjectRef | undefined {
  const { namespace, labels = {} } = object.metadata;
  const poolKind = kind === "Pod" ? POOL_KINDS.find((one) => COMPONENTS[one] === labels[LABELS.component]) : undefined;
  const policy = kind === "CacheSite" && (object as LivePool).spec?.policyRef?.name;
  if (policy) return { kind: "ReplicaPolicy", namespace, name: policy };
  const name = labels[LABELS.instance];
  return poolKind && name ? { kind: poolKind, namespace, name } : undefined;
}

/** The resource whose objects have this one's name, whether or not it owns this one. */
function ownerByName({ metadata: { namespace, name } }: LiveObject): ObjectRef<PoolKind> | undefined {
  const kind = POOL_KINDS.find((one) => name.endsWith(`-${COMPONENTS[one]}`));
  return kind && { kind, namespace, name: name.slice(0, name.lastIndexOf("-")) };
}

/** The resources whose objects or status may be out of date after this object has changed. */
export function resourcesAffectedBy(kind: WatchedKind, object: LiveObject, before = object): ObjectRef[] {
  const own = isCustomKind(kind) ? refTo(kind, object) : kind === "Pod" ? undefined : ownerByName(object);
  return [groupOf(kind, object), groupOf(kind, before), own].filter((ref) => ref !== undefined);
}

export function isOwnedBy(object: LiveObject, owner: LiveObject): boolean {
  return (
    object.metadata.ownerReferences?.some(({ uid, controller }) => controller && uid === owner.metadata.uid) ?? false
  );
}
