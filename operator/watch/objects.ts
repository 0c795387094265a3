import type { V1DeploymentSpec, V1DeploymentStatus, V1ObjectMeta, V1Pod, V1Service } from "@kubernetes/client-node";
import { API_VERSION, type CustomKindName, kinds } from "../../crds/kinds.ts";
import type { RedirectorStatus, ReplicaPolicyStatus } from "../../crds/status.ts";
import { OBJECT_VERSIONS, type ObjectKind } from "../plan/objects.ts";

/** An object as the API server has it. */
export interface Live {
  metadata: V1ObjectMeta & { name: string; namespace: string; uid: string; resourceVersion: string };
  data?: Record<string, string>;
  binaryData?: Record<string, string>;
}

interface Custom<Status> extends Live {
  spec?: { suspend?: boolean; replicas?: number; policyRef?: { name?: string } };
  status?: Status;
}

/** A CacheSite or a Redirector. */
export type Workload = Custom<RedirectorStatus>;
export type Deployment = Live & { spec: V1DeploymentSpec; status?: V1DeploymentStatus };
export type Service = Live & Pick<V1Service, "spec" | "status">;
export type Pod = Live & Pick<V1Pod, "status">;

export type WatchedKind = CustomKindName | ObjectKind | "Pod";

interface Shapes {
  CacheSite: Workload;
  Redirector: Workload;
  ReplicaPolicy: Custom<ReplicaPolicyStatus>;
  Deployment: Deployment;
  Service: Service;
  Pod: Pod;
}
export type LiveOf<Kind extends WatchedKind> = Kind extends keyof Shapes ? Shapes[Kind] : Live;

export interface Ref<Kind extends WatchedKind = WatchedKind> {
  kind: Kind;
  namespace: string;
  name: string;
}

export const WATCHED_KINDS = [...Object.keys(kinds), ...Object.keys(OBJECT_VERSIONS), "Pod"] as WatchedKind[];

export function isCustom(kind: WatchedKind): kind is CustomKindName {
  return kind in kinds;
}

/** With no namespace, the collection across the cluster. */
export function collectionPath(kind: WatchedKind, namespace?: string): string {
  const version = isCustom(kind) ? API_VERSION : kind === "Pod" ? "v1" : OBJECT_VERSIONS[kind];
  const plural = `${kind.toLowerCase().replace(/y$/, "ie")}s`;
  return `/${version === "v1" ? "api" : "apis"}/${version}${namespace ? `/namespaces/${namespace}` : ""}/${plural}`;
}

export function objectPath({ kind, namespace, name }: Ref): string {
  return `${collectionPath(kind, namespace)}/${name}`;
}

export function keyOf({ kind, namespace, name }: Ref): string {
  return `${kind}/${namespace}/${name}`;
}

export function refOf(key: string): Ref<CustomKindName> {
  const [kind, namespace = "", name = ""] = key.split("/");
  return { kind: kind as CustomKindName, namespace, name };
}

/** Keeps what the operator reads. What goes is large, and for a Secret may hold its values. */
export function trimmed(kind: WatchedKind, object: Live): Live {
  const { name, namespace, uid, resourceVersion, managedFields } = object.metadata;
  if ((kind === "Secret" || kind === "ConfigMap") && !hasData(object)) {
    return { metadata: { name, namespace, uid, resourceVersion } };
  }
  const { "kubectl.kubernetes.io/last-applied-configuration": _, ...annotations } = object.metadata.annotations ?? {};
  const scalers = managedFields?.filter(({ subresource }) => subresource === "scale");
  const metadata = { ...object.metadata, annotations, managedFields: scalers };
  return kind === "Pod" ? ({ metadata, status: (object as Pod).status } as Pod) : { ...object, metadata };
}

/** False for a Secret or a ConfigMap of which only the metadata has been read. */
export function hasData(object: Live): boolean {
  const { kind } = object as { kind?: string };
  return kind === "Secret" || kind === "ConfigMap";
}
