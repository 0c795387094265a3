import type { V1Container, V1PodTemplateSpec, V1Probe, V1Volume } from "@kubernetes/client-node";
import { sizeBytes } from "../../crds/fields/units.ts";
import { CONFIG_DIR, CREDENTIALS_DIR, DATA_DIR, DRAIN_GRACE_SECONDS, POD_VARIABLES } from "../../crds/pod-layout.ts";
import { ADMIN_PORT, PEER_PORT } from "../../crds/rendered.ts";
import { backupOf } from "../../crds/site/backup.ts";
import { hashJson } from "./json.ts";
import {
  managedLabels,
  MEBIBYTE,
  objectsName,
  podSelectorLabels,
  type PoolResource,
  type ResolvedSpec,
} from "./resource.ts";

export const SIDECAR_CONTAINER = "spindrift";

/** An annotation that tells the pods of the current plan from those that are being replaced. */
export const TEMPLATE_HASH = "spindrift.dev/template";

export interface SidecarImage {
  image: string;
  imagePullPolicy?: string;
  /** Names of Secrets in the resource's namespace. */
  imagePullSecrets?: string[];
}

export function podShapeHash({ ports, memoryLimitBytes, diskBytes }: ResolvedSpec): string {
  return hashJson([ports.map(({ name, protocol, port }) => [name, protocol, port]), memoryLimitBytes, diskBytes]);
}

/** The pod before the resource's `podTemplate` is merged over it. Nothing in it changes with the serial. */
export function generatedPod(resource: PoolResource, resolved: ResolvedSpec, image: SidecarImage): V1PodTemplateSpec {
  const name = objectsName(resource);
  const hasLowPort = resolved.ports.some(({ port }) => port < 1024);
  return {
    metadata: {
      labels: managedLabels(resource),
      annotations: { "kubectl.kubernetes.io/default-container": SIDECAR_CONTAINER },
    },
    spec: {
      serviceAccountName: name,
      // The token is mounted in the sidecar alone, so an app beside it cannot read the pool's key.
      automountServiceAccountToken: false,
      enableServiceLinks: false,
      terminationGracePeriodSeconds: DRAIN_GRACE_SECONDS + 55,
      imagePullSecrets: image.imagePullSecrets?.length ? image.imagePullSecrets.map((name) => ({ name })) : undefined,
      securityContext: {
        runAsNonRoot: true,
        // A new persistent volume is root's. This is the group of the image's user.
        ...(backupClaimSpec(resolved) && { fsGroup: 1000, fsGroupChangePolicy: "OnRootMismatch" }),
        seccompProfile: { type: "RuntimeDefault" },
        sysctls: hasLowPort ? [{ name: "net.ipv4.ip_unprivileged_port_start", value: "0" }] : undefined,
      },
      topologySpreadConstraints: ["kubernetes.io/hostname", "topology.kubernetes.io/zone"].map((topologyKey) => ({
        topologyKey,
        maxSkew: 1,
        whenUnsatisfiable: "ScheduleAnyway",
        labelSelector: { matchLabels: podSelectorLabels(resource) },
      })),
      containers: [sidecar(resource, resolved, image)],
      volumes: volumes(name, resolved),
    },
  };
}

function sidecar(
  resource: PoolResource,
  resolved: ResolvedSpec,
  { image, imagePullPolicy }: SidecarImage,
): V1Container {
  const memory = `${Math.floor(resolved.memoryLimitBytes / MEBIBYTE)}Mi`;
  const peer = resource.kind === "CacheSite" ? [{ name: "peer", containerPort: PEER_PORT, protocol: "TCP" }] : [];
  return {
    name: SIDECAR_CONTAINER,
    image,
    imagePullPolicy,
    args: ["sidecar"],
    env: [
      { name: POD_VARIABLES.pod, valueFrom: { fieldRef: { apiVersion: "v1", fieldPath: "metadata.name" } } },
      { name: POD_VARIABLES.objects, value: objectsName(resource) },
      { name: POD_VARIABLES.shape, value: podShapeHash(resolved) },
      ...Object.entries(resolved.environment).map(([name, value]) => ({ name, value })),
    ],
    ports: [
      ...resolved.ports.map(({ name, protocol, port }) => ({ name, containerPort: port, protocol })),
      { name: "admin", containerPort: ADMIN_PORT, protocol: "TCP" },
      ...peer,
    ],
    resources: { requests: { cpu: "100m", memory }, limits: { memory } },
    startupProbe: probe("/healthz", 1, 300),
    readinessProbe: probe("/readyz", 2, 3),
    livenessProbe: probe("/healthz", 10, 6),
    securityContext: {
      allowPrivilegeEscalation: false,
      readOnlyRootFilesystem: true,
      capabilities: { drop: ["ALL"] },
    },
    terminationMessagePolicy: "FallbackToLogsOnError",
    volumeMounts: [
      { name: "spindrift-config", mountPath: CONFIG_DIR, readOnly: true },
      { name: "spindrift-token", mountPath: CREDENTIALS_DIR, readOnly: true },
      { name: "data", mountPath: DATA_DIR },
    ],
  };
}

function probe(path: string, periodSeconds: number, failureThreshold: number): V1Probe {
  return { httpGet: { path, port: "admin" }, periodSeconds, failureThreshold, timeoutSeconds: 5 };
}

function volumes(name: string, resolved: ResolvedSpec): V1Volume[] {
  const data = backupClaimSpec(resolved)
    ? { persistentVolumeClaim: { claimName: name } }
    : { emptyDir: { sizeLimit: volumeSizeFor(resolved.diskBytes) } };
  const namespace = { path: "namespace", fieldRef: { apiVersion: "v1", fieldPath: "metadata.namespace" } };
  return [
    { name: "spindrift-config", projected: { sources: [{ configMap: { name } }, { secret: { name } }] } },
    {
      name: "spindrift-token",
      projected: {
        sources: [
          // The API server extends the life of tokens of exactly 3607 s, so this one outlasts an outage.
          { serviceAccountToken: { path: "token", expirationSeconds: 3607 } },
          { configMap: { name: "kube-root-ca.crt", items: [{ key: "ca.crt", path: "ca.crt" }] } },
          { downwardAPI: { items: [namespace] } },
        ],
      },
    },
    { name: "data", ...data },
  ];
}

/** The size of a data volume that holds this much, with room for the purge log and for files being written. */
function volumeSizeFor(bytes: number): string {
  return `${Math.ceil((bytes * 1.25) / MEBIBYTE) + 1024}Mi`;
}

/** The spec of a Backup's PersistentVolumeClaim. Undefined for any other resource. */
export function backupClaimSpec({ settings, diskBytes }: ResolvedSpec): object | undefined {
  const backup = settings.kind === "CacheSite" ? backupOf(settings.site.replicaOf) : undefined;
  if (!backup) return undefined;
  return {
    accessModes: ["ReadWriteOnce"],
    storageClassName: backup.storageClassName,
    resources: { requests: { storage: volumeSizeFor(diskBytes + sizeBytes(backup.size)) } },
  };
}
