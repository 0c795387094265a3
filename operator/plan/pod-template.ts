import type { V1Container, V1PodSpec, V1PodTemplateSpec } from "@kubernetes/client-node";
import type { WorkloadSpec } from "../../crds/site/workload.ts";
import { type FieldError, invalidSpec, type SpecPath } from "./field-error.ts";
import { hashJson, isRecord } from "./json.ts";
import { SIDECAR_CONTAINER, TEMPLATE_HASH } from "./pod.ts";
import { POD_SPEC_PATH, validatePodSecurity } from "./pod-security.ts";

type Template = NonNullable<WorkloadSpec["podTemplate"]>;

/** Lists whose items merge by a key, as in a strategic merge patch. Any other list is replaced. */
const MERGE_KEYS = new Map([
  ["containers", "name"],
  ["volumes", "name"],
  ["env", "name"],
  ["sysctls", "name"],
  ["imagePullSecrets", "name"],
  ["volumeMounts", "mountPath"],
  ["ports", "name"],
]);

/** The generated pod with a resource's `podTemplate` merged over it. */
export function customisedPod(
  generated: V1PodTemplateSpec,
  template: Template = {},
): { pod: V1PodTemplateSpec } | { errors: FieldError[] } {
  const violations = validatePodSecurity(template.spec ?? {});
  if (violations.length > 0) return { errors: violations };

  const pod = merged(generated, template) as V1PodTemplateSpec & { spec: V1PodSpec };
  const errors = [...validateMetadata(generated, template), ...validateContainers(template.spec, pod.spec)];
  if (errors.length > 0) return { errors };

  pod.spec.containers = pod.spec.containers.map(withRestrictedDefaults);
  pod.spec.initContainers &&= pod.spec.initContainers.map(withRestrictedDefaults);
  pod.metadata = { ...pod.metadata, annotations: { ...pod.metadata?.annotations, [TEMPLATE_HASH]: hashJson(pod) } };
  return { pod };
}

function merged(base: unknown, patch: unknown, field = ""): unknown {
  if (isRecord(base) && isRecord(patch)) {
    const fields = Object.entries(patch).map(([key, value]) => [key, merged(base[key], value, key)]);
    return { ...base, ...Object.fromEntries(fields) };
  }
  const key = MERGE_KEYS.get(field);
  if (!key || !Array.isArray(base) || !Array.isArray(patch)) return patch ?? base;
  const items = [...base] as Record<string, unknown>[];
  for (const item of patch as Record<string, unknown>[]) {
    const index = base.findIndex((own: Record<string, unknown>) => own[key] === item?.[key]);
    if (index < 0) items.push(item);
    // A volume has one source and a variable one value, so only a container keeps what the template leaves out.
    else items[index] = field === "containers" ? (merged(items[index], item) as typeof item) : item;
  }
  return items;
}

/** Fills in what the restricted level asks of every container, and what server-side apply asks of every port. */
function withRestrictedDefaults(container: V1Container): V1Container {
  const defaults = { securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: ["ALL"] } } };
  const ports = container.ports?.map((port) => ({ protocol: "TCP", ...port }));
  return merged(defaults, { ...container, ports }) as V1Container;
}

function validateMetadata(generated: V1PodTemplateSpec, { metadata }: Template): FieldError[] {
  const path = ["spec", "podTemplate", "metadata"];
  const labels = Object.keys(metadata?.labels ?? {})
    .filter((key) => Object.hasOwn(generated.metadata?.labels ?? {}, key))
    .map((key) => invalidSpec([...path, "labels", key], "the operator finds its pods by this label; use another"));
  const annotations = Object.keys(metadata?.annotations ?? {})
    .filter((key) => /^[a-z.]*\.security\.(alpha|beta)\.kubernetes\.io\//.test(key))
    .map((key) => invalidSpec([...path, "annotations", key], "set security profiles in a securityContext"));
  return [...labels, ...annotations];
}

function validateContainers(template: Partial<V1PodSpec> | undefined, pod: V1PodSpec): FieldError[] {
  return (["containers", "initContainers"] as const).flatMap((list) =>
    (template?.[list] ?? []).flatMap((container, index) => {
      const path = [...POD_SPEC_PATH, list, index];
      const isSidecar = list === "containers" && container.name === SIDECAR_CONTAINER;
      return [...validateMounts(container, path, pod), ...(isSidecar ? [] : validateApp(container, path, pod))];
    }),
  );
}

function validateMounts({ volumeMounts = [] }: V1Container, path: SpecPath, { volumes }: V1PodSpec): FieldError[] {
  return volumeMounts.flatMap(({ name }, at) => {
    if (volumes?.some((volume) => volume.name === name)) return [];
    return invalidSpec([...path, "volumeMounts", at, "name"], `add a volume named ${name} to volumes`);
  });
}

/** For a container that runs beside the sidecar. */
function validateApp({ image, ports = [] }: V1Container, path: SpecPath, pod: V1PodSpec): FieldError[] {
  const taken = pod.containers.find(({ name }) => name === SIDECAR_CONTAINER)?.ports;
  const conflicts = ports.flatMap(({ containerPort, protocol = "TCP" }, at) => {
    const holder = taken?.find((port) => port.containerPort === containerPort && port.protocol === protocol);
    const message = `port ${containerPort} is taken by the sidecar's ${holder?.name} listener; move one of the two`;
    return holder ? invalidSpec([...path, "ports", at, "containerPort"], message) : [];
  });
  if (image) return conflicts;
  return [invalidSpec(path, `give it an image, or name it ${SIDECAR_CONTAINER} to change the sidecar`), ...conflicts];
}
