import { z } from "zod";
import { type FieldError, schemaErrors } from "./field-error.ts";

const RESTRICTED = "a podTemplate stays within the restricted Pod Security level";

/** An object that takes the listed fields unchecked, the fields of `checked`, and no others. */
function only<Shape extends z.ZodRawShape>(fields: string, checked: Shape): z.ZodObject<Shape, z.core.$strict> {
  const free = Object.fromEntries(fields.split(" ").map((field) => [field, z.unknown().optional()]));
  return z.strictObject({ ...free, ...checked }) as z.ZodObject<Shape, z.core.$strict>;
}

function oneOf(...values: (string | number | boolean)[]): z.ZodOptional {
  return z.literal(values, `${RESTRICTED}; write ${values.join(" or ")}, or leave it out`).optional();
}

const securityProfile = only("localhostProfile", { type: oneOf("RuntimeDefault", "Localhost") }).optional();

const identity = {
  runAsNonRoot: oneOf(true),
  runAsUser: z.int().min(1, `${RESTRICTED}; choose a user other than root`).optional(),
  seccompProfile: securityProfile,
  appArmorProfile: securityProfile,
  seLinuxOptions: only("level", { type: oneOf("container_t", "container_init_t") }).optional(),
};

// With a `host`, the kubelet would send the request anywhere, from the node's own network.
const handler = only(
  "exec grpc sleep initialDelaySeconds periodSeconds timeoutSeconds successThreshold failureThreshold " +
    "terminationGracePeriodSeconds",
  { httpGet: only("path port scheme httpHeaders", {}).optional(), tcpSocket: only("port", {}).optional() },
).optional();

const container = only(
  "image imagePullPolicy command args workingDir envFrom resizePolicy restartPolicy restartPolicyRules stdin " +
    "stdinOnce tty terminationMessagePath terminationMessagePolicy",
  {
    name: z.string("give the container a name"),
    env: z.array(only("value valueFrom", { name: z.string() })).optional(),
    resources: only("requests limits", {}).optional(),
    ports: z.array(only("name protocol", { containerPort: z.int() })).optional(),
    volumeMounts: z
      .array(only("readOnly recursiveReadOnly subPath subPathExpr", { name: z.string(), mountPath: z.string() }))
      .optional(),
    startupProbe: handler,
    readinessProbe: handler,
    livenessProbe: handler,
    lifecycle: only("stopSignal", { postStart: handler, preStop: handler }).optional(),
    securityContext: only("runAsGroup readOnlyRootFilesystem", {
      ...identity,
      privileged: oneOf(false),
      allowPrivilegeEscalation: oneOf(false),
      procMount: oneOf("Default"),
      capabilities: z
        .strictObject({
          add: z.array(oneOf("NET_BIND_SERVICE")).optional(),
          drop: z
            .array(z.string())
            .refine((dropped) => dropped.includes("ALL"), `${RESTRICTED}; drop ALL`)
            .optional(),
        })
        .optional(),
    }).optional(),
  },
);

const sysctl = only("value", {
  name: oneOf(
    "kernel.shm_rmid_forced",
    "net.ipv4.ip_local_port_range",
    "net.ipv4.ip_local_reserved_ports",
    "net.ipv4.ip_unprivileged_port_start",
    "net.ipv4.ping_group_range",
    "net.ipv4.tcp_fin_timeout",
    "net.ipv4.tcp_keepalive_intvl",
    "net.ipv4.tcp_keepalive_probes",
    "net.ipv4.tcp_keepalive_time",
    "net.ipv4.tcp_syncookies",
  ),
});

const volume = only("configMap csi downwardAPI emptyDir ephemeral image persistentVolumeClaim projected secret", {
  name: z.string("give the volume a name"),
});

/** A list of what is allowed, so that a field which Kubernetes adds later gives no new rights. */
const podSpec = only(
  "affinity nodeSelector tolerations topologySpreadConstraints imagePullSecrets dnsConfig dnsPolicy hostAliases " +
    "readinessGates runtimeClassName schedulerName shareProcessNamespace terminationGracePeriodSeconds",
  {
    containers: z.array(container).max(16).optional(),
    initContainers: z.array(container).max(16).optional(),
    volumes: z.array(volume).max(64).optional(),
    priorityClassName: z
      .string()
      .refine((name) => !name.startsWith("system-"), "the system priority classes are not for sites; name another")
      .optional(),
    securityContext: only("runAsGroup fsGroup fsGroupChangePolicy supplementalGroups supplementalGroupsPolicy", {
      ...identity,
      sysctls: z.array(sysctl).optional(),
    }).optional(),
  },
);

export const POD_SPEC_PATH = ["spec", "podTemplate", "spec"];

/** What in a `podTemplate.spec` would give its author more than a restricted pod has. */
export function validatePodSecurity(spec: unknown): FieldError[] {
  const { error } = podSpec.safeParse(spec);
  const unknown = "a podTemplate cannot set this field; check its spelling, or remove it";
  return error ? schemaErrors(error, POD_SPEC_PATH, unknown) : [];
}
