import type { V1Container, V1PodSpec, V1PodTemplateSpec } from "@kubernetes/client-node";
import type { WorkloadSpec } from "../../crds/site/workload.ts";
import { hashOf, isRecord } from "./digest.ts";
import { type Fault, invalid } from "./fault.ts";
import { POD_SPEC_PATH, podRightsFaults } from "./pod-rights.ts";
import { SIDECAR_CONTAINER, TEMPLATE_HASH } from "./pod.ts";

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
): { pod: V1PodTemplateSpec } | { faults: Fault[] } {
  const rights = podRightsFaults(template.spec ?? {});
  if (rights.length > 0) return { faults: rights };

  const pod = merged(generated, template) as V1PodTemplateSpec & { spec: V1PodSpec };
  const faults = [...labelFaults(generated, template), ...containerFaults(template.spec, pod.spec)];
  if (faults.length > 0) return { faults };

  pod.spec.containers = pod.spec.containers.map(confined);
  pod.spec.initContainers &&= pod.spec.initContainers.map(confined);
  pod.metadata = { ...pod.metadata, annotations: { ...pod.metadata?.annotations, [TEMPLATE_HASH]: hashOf(pod) } };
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
function confined(container: V1Container): V1Container {
  const defaults = { securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: ["ALL"] } } };
  const ports = container.ports?.map((port) => ({ protocol: "TCP", ...port }));
  return merged(defaults, { ...container, ports }) as V1Container;
}

function labelFaults(generated: V1PodTemplateSpec, { metadata }: Template): Fault[] {
  const path = ["spec", "podTemplate", "metadata"];
  const labels = Object.keys(metadata?.labels ?? {})
    .filter((key) => Object.hasOwn(generated.metadata?.labels ?? {}, key))
    .map((key) => invalid([...path, "labels", key], "the operator finds its pods by this label; use another"));
  const annotations = Object.keys(metadata?.annotations ?? {})
    .filter((key) => /^[a-z.]*\.security\.(alpha|beta)\.kubernetes\.io\//.test(key))
    .map((key) => invalid([...path, "annotations", key], "set security profiles in a securityContext"));
  return [...labels, ...annotations];
}

function containerFaults(template: Partial<V1PodSpec> | undefined, pod: V1PodSpec): Fault[] {
  const faults: Fault[] = [];
  const own = pod.containers.find(({ name }) => name === SIDECAR_CONTAINER);
  for (const list of ["containers", "initContainers"] as const) {
    for (const [index, { name, image, volumeMounts = [], ports = [] }] of (template?.[list] ?? []).entries()) {
      const path = [...POD_SPEC_PATH, list, index];
      for (const [at, mount] of volumeMounts.entries()) {
        if (pod.volumes?.some((volume) => volume.name === mount.name)) continue;
        faults.push(invalid([...path, "volumeMounts", at, "name"], `add a volume named ${mount.name} to volumes`));
      }
      if (list === "containers" && name === SIDECAR_CONTAINER) continue;
      if (!image) faults.push(invalid(path, `give it an image, or name it ${SIDECAR_CONTAINER} to change the sidecar`));
      for (const [at, { containerPort, protocol = "TCP" }] of ports.entries()) {
        const holder = own?.ports?.find((port) => port.containerPort === containerPort && port.protocol === protocol);
        if (!holder) continue;
        const message = `port ${containerPort} is taken by the sidecar's ${holder.name} listener; move one of the two`;
        faults.push(invalid([...path, "ports", at, "containerPort"], message));
      }
    }
  }
  return faults;
}
