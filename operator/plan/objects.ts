import type { V1ObjectMeta, V1PodTemplateSpec } from "@kubernetes/client-node";
import { API_VERSION } from "../../crds/kinds.ts";
import { SHAPE_FILE } from "../../crds/pod-layout.ts";
import { ADMIN_PORT, type Bundle, CONFIG_FILE, PEER_PORT, SECRETS_FILE } from "../../crds/rendered.ts";
import { backupClaimSpec } from "./claim.ts";
import { canonicalJson } from "./digest.ts";
import type { ResolvedSpec } from "./resolved-spec.ts";
import { podShapeHash } from "./pod.ts";
import { managedLabels, objectsName, type PoolResource, podSelectorLabels } from "./resource.ts";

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

/** In the order in which to apply them: what a pod needs comes before the Deployment. */
export function planObjects(resource: PoolResource, { resolved, bundle, pod, isolation }: Parts): PlannedObject[] {
  const name = objectsName(resource);
  const selector = { matchLabels: podSelectorLabels(resource) };
  const { labels, annotations, ...service } = resolved.workload.service;
  const make = (kind: ObjectKind, body: object, extra?: V1ObjectMeta): PlannedObject => ({
    apiVersion: OBJECT_VERSIONS[kind],
    kind,
    metadata: metadataFor(resource, extra),
    ...body,
  });
  const claim = backupClaimSpec(resolved);
  // A podTemplate may have put another volume in its place.
  const isClaimed = pod.spec?.volumes?.some((volume) => volume.persistentVolumeClaim?.claimName === name);
  const objects = [
    // First, since the server refuses most changes to one, and then nothing else must have changed.
    claim && isClaimed && make("PersistentVolumeClaim", { spec: claim }),
    make("ServiceAccount", { automountServiceAccountToken: false }),
    make("Role", { rules: sidecarRoleRules(resource) }),
    make("RoleBinding", {
      roleRef: { apiGroup: "rbac.authorization.k8s.io", kind: "Role", name },
      subjects: [{ kind: "ServiceAccount", name, namespace: resource.metadata.namespace }],
    }),
    make("Secret", { data: { [SECRETS_FILE]: Buffer.from(canonicalJson(bundle.secrets)).toString("base64") } }),
    make("ConfigMap", { data: { [CONFIG_FILE]: canonicalJson(bundle.config), [SHAPE_FILE]: podShapeHash(resolved) } }),
    isolation && make("NetworkPolicy", { spec: ingressRules(resource, pod, isolation) }),
    make(
      "Service",
      {
        spec: {
          ...service,
          loadBalancerSourceRanges: service.loadBalancerSourceRanges?.map(withPrefixLength),
          selector: selector.matchLabels,
          // By name, so that old and new pods each get traffic on their own port while a port changes.
          ports: resolved.ports.map(({ name, protocol, servicePort }) => ({
            name,
            protocol,
            port: servicePort,
            targetPort: name,
          })),
        },
      },
      { labels, annotations },
    ),
    make("Deployment", {
      spec: {
        replicas: resolved.workload.replicas,
        selector,
        revisionHistoryLimit: 2,
        // One at a time, and the new one first, so that a leaving replica has a pool to hand its entries to.
        // A Backup's volume takes one writer, so there the old one goes first.
        strategy: claim
          ? { type: "Recreate" }
          : { type: "RollingUpdate", rollingUpdate: { maxSurge: 1, maxUnavailable: 0 } },
        template: pod,
      },
    }),
    make("PodDisruptionBudget", { spec: { selector, maxUnavailable: 1, unhealthyPodEvictionPolicy: "AlwaysAllow" } }),
  ];
  // The round trip drops what is undefined.
  return JSON.parse(JSON.stringify(objects.filter(Boolean))) as PlannedObject[];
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
