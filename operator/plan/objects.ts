import type { V1ObjectMeta, V1PodTemplateSpec } from "@kubernetes/client-node";
import { API_VERSION } from "../../crds/kinds.ts";
import { SHAPE_FILE } from "../../crds/pod-layout.ts";
import { ADMIN_PORT, type Bundle, CONFIG_FILE, PEER_PORT, SECRETS_FILE } from "../../crds/rendered.ts";
import { workloadFor } from "../workload/workload.ts";
import { canonicalJson } from "./json.ts";
import { backupClaimSpec, podShapeHash } from "./pod.ts";
import { managedLabels, objectsName, podSelectorLabels, type PoolResource, type ResolvedSpec } from "./resource.ts";

export const OBJECT_VERSIONS = {
  PersistentVolumeClaim: "v1",
  ServiceAccount: "v1",
  Role: "rbac.authorization.k8s.io/v1",
  RoleBinding: "rbac.authorization.k8s.io/v1",
  Secret: "v1",
  ConfigMap: "v1",
  NetworkPolicy: "networking.k8s.io/v1",
  Service: "v1",
  Deployment: "apps/v1",
  PodDisruptionBudget: "policy/v1",
} as const;
export type ObjectKind = keyof typeof OBJECT_VERSIONS;

export interface PlannedObject {
  apiVersion: string;
  kind: ObjectKind;
  metadata: V1ObjectMeta & { name: string; namespace: string };
  [field: string]: unknown;
}

/** An object without the apiVersion, name and ownership that all of a resource's objects get. */
export interface ObjectBody {
  kind: ObjectKind;
  metadata?: Pick<V1ObjectMeta, "labels" | "annotations">;
  [field: string]: unknown;
}

export interface NetworkIsolation {
  /** NetworkPolicy peers that may reach the admin listener. */
  adminFrom: object[];
}

interface Parts {
  resolved: ResolvedSpec;
  bundle: Bundle;
  pod: V1PodTemplateSpec;
  isolation?: NetworkIsolation;
}

/** The objects in the order in which to apply them: what a pod needs comes before the workload. */
export function planObjects(resource: PoolResource, { resolved, bundle, pod, isolation }: Parts): PlannedObject[] {
  const name = objectsName(resource);
  const claim = backupClaimSpec(resolved);
  // A podTemplate may have put another volume in its place.
  const isClaimed = pod.spec?.volumes?.some((volume) => volume.persistentVolumeClaim?.claimName === name);
  const bodies: (ObjectBody | undefined)[] = [
    // The server refuses most changes to a claim, so it goes first, before anything else has changed.
    claim && isClaimed ? { kind: "PersistentVolumeClaim", spec: claim } : undefined,
    { kind: "ServiceAccount", automountServiceAccountToken: false },
    { kind: "Role", rules: sidecarRoleRules(resource) },
    {
      kind: "RoleBinding",
      roleRef: { apiGroup: "rbac.authorization.k8s.io", kind: "Role", name },
      subjects: [{ kind: "ServiceAccount", name, namespace: resource.metadata.namespace }],
    },
    { kind: "Secret", data: { [SECRETS_FILE]: Buffer.from(canonicalJson(bundle.secrets)).toString("base64") } },
    { kind: "ConfigMap", data: { [CONFIG_FILE]: canonicalJson(bundle.config), [SHAPE_FILE]: podShapeHash(resolved) } },
    isolation && { kind: "NetworkPolicy", spec: ingressRules(resource, pod, isolation) },
    serviceFor(resource, resolved),
    ...workloadFor(resource).plan(resource, resolved, pod),
  ];
  const objects = bodies
    .filter((body) => body !== undefined)
    .map(({ kind, metadata, ...body }) => {
      return { apiVersion: OBJECT_VERSIONS[kind], kind, metadata: metadataFor(resource, metadata), ...body };
    });
  // The round trip drops what is undefined.
  return JSON.parse(JSON.stringify(objects)) as PlannedObject[];
}

function serviceFor(resource: PoolResource, { workload, ports }: ResolvedSpec): ObjectBody {
  const { labels, annotations, ...service } = workload.service;
  const spec = {
    ...service,
    loadBalancerSourceRanges: service.loadBalancerSourceRanges?.map(withPrefixLength),
    selector: podSelectorLabels(resource),
    // By name, so that old and new pods each get traffic on their own port while a port changes.
    ports: ports.map(({ name, protocol, servicePort }) => ({ name, protocol, port: servicePort, targetPort: name })),
  };
  return { kind: "Service", metadata: { labels, annotations }, spec };
}

function metadataFor(resource: PoolResource, extra: V1ObjectMeta = {}): PlannedObject["metadata"] {
  const { name, namespace, uid } = resource.metadata;
  const owner = { apiVersion: API_VERSION, kind: resource.kind, name, controller: true, blockOwnerDeletion: true };
  return {
    name: objectsName(resource),
    namespace,
    labels: { ...extra.labels, ...managedLabels(resource) },
    annotations: extra.annotations,
    ownerReferences: uid ? [{ ...owner, uid }] : undefined,
  };
}

function sidecarRoleRules(resource: PoolResource): object[] {
  const verbs = ["list", "watch"];
  const own = { apiGroups: [""], resources: ["configmaps", "secrets"], resourceNames: [objectsName(resource)], verbs };
  // EndpointSlices have generated names, so no rule can narrow them to one Service's.
  const members = { apiGroups: ["discovery.k8s.io"], resources: ["endpointslices"], verbs };
  return resource.kind === "CacheSite" ? [own, members] : [own];
}

function ingressRules(resource: PoolResource, pod: V1PodTemplateSpec, { adminFrom }: NetworkIsolation): object {
  const podSelector = { matchLabels: podSelectorLabels(resource) };
  const open = (pod.spec?.containers ?? [])
    .flatMap(({ ports = [] }) => ports)
    .filter(({ containerPort, protocol }) => protocol !== "TCP" || ![ADMIN_PORT, PEER_PORT].includes(containerPort))
    // A name keeps its meaning for the old pods too, while a port changes.
    .map(({ name, containerPort, protocol }) => ({ port: name ?? containerPort, protocol }));
  return {
    podSelector,
    policyTypes: ["Ingress"],
    ingress: [
      { ports: open },
      { ports: [{ port: PEER_PORT, protocol: "TCP" }], from: [{ podSelector }] },
      { ports: [{ port: ADMIN_PORT, protocol: "TCP" }], from: adminFrom },
    ],
  };
}

function withPrefixLength(network: string): string {
  return network.includes("/") ? network : `${network}/${network.includes(":") ? 128 : 32}`;
}
