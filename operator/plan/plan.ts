import { kinds } from "../../crds/kinds.ts";
import { ADMIN_PORT, type Bundle, PEER_PORT, RENDERED_VERSION } from "../../crds/rendered.ts";
import { type FieldError, invalidSpec } from "./field-error.ts";
import { hashJson, hmacJson } from "./json.ts";
import { type NetworkIsolation, type PlannedObject, planObjects } from "./objects.ts";
import { generatedPod, type SidecarImage } from "./pod.ts";
import { customisedPod } from "./pod-template.ts";
import { type ReferencedData, resolveReferences } from "./references.ts";
import { resolveRedirectorSpec, resolveSiteSpec } from "./resolve.ts";
import type { ExposedPort, PoolResource, ReferenceLookup, ResolvedSpec } from "./resource.ts";

export interface PlanOptions extends SidecarImage {
  /** Random, and the same for every plan of one resource. */
  poolKey: string;
  /** Lets a port be 0, which suits local processes and no pod. */
  allowAnyPort?: boolean;
  /** Adds a NetworkPolicy. */
  isolation?: NetworkIsolation;
}

export interface PlannedPool {
  bundle: Bundle;
  objects: PlannedObject[];
  replicas: number;
  ports: ExposedPort[];
}
export type PoolPlan = PlannedPool | { errors: FieldError[] };

/** Kubernetes holds at most 1 MiB in a ConfigMap or a Secret. */
const MAX_RENDERED_BYTES = 1_000_000;

/** A resource's configuration and objects, or all that is wrong with it. The same input gives the same plan. */
export function planPool(resource: PoolResource, lookup: ReferenceLookup, options: PlanOptions): PoolPlan {
  const resolved = (resource.kind === "CacheSite" ? resolveSiteSpec : resolveRedirectorSpec)(resource, lookup);
  if ("errors" in resolved) return { errors: [...validateName(resource), ...resolved.errors] };

  const referenced = resolveReferences(resource, resolved.references, lookup);
  const bundle = bundleOf(resource, resolved, referenced, options.poolKey);
  const customised = customisedPod(generatedPod(resource, resolved, options), resolved.workload.podTemplate);
  const errors = [
    ...validateName(resource),
    ...validatePorts(resolved.ports, options.allowAnyPort ?? false),
    ...("errors" in customised ? customised.errors : []),
    ...referenced.errors,
    ...validateSize(bundle),
  ];
  if (errors.length > 0 || "errors" in customised) return { errors };

  const objects = planObjects(resource, { resolved, bundle, pod: customised.pod, isolation: options.isolation });
  return { bundle, objects, replicas: resolved.workload.replicas, ports: resolved.ports };
}

/** Likely mistakes that do not keep the resource from running. */
export function bundleWarnings({ config }: Bundle): Pick<FieldError, "path" | "message">[] {
  const targets = config.kind === "Redirector" ? config.redirector.targets : [];
  return targets.flatMap(({ warning }) => (warning ? { path: ["spec", "siteRef"], message: warning } : []));
}

function bundleOf(
  { metadata }: PoolResource,
  resolved: ResolvedSpec,
  { secrets, configMaps }: ReferencedData,
  poolKey: string,
): Bundle {
  const version = RENDERED_VERSION;
  const digest = hmacJson(secrets, poolKey);
  const { name, namespace } = metadata;
  const config = { name, namespace, secretsDigest: digest, configMaps, ...resolved.settings };
  return {
    config: { version, serial: hashJson({ version, ...config }), ...config },
    secrets: { version, digest, poolKey, values: secrets },
  };
}

function validateName({ kind, metadata }: PoolResource): FieldError[] {
  const rule = kinds[kind].nameRule;
  return rule && !rule.pattern.test(metadata.name) ? [invalidSpec(["metadata", "name"], rule.message)] : [];
}

function validateSize({ config, secrets }: Bundle): FieldError[] {
  return Object.entries({ ConfigMaps: config, Secrets: secrets })
    .filter(([, content]) => Buffer.byteLength(JSON.stringify(content)) > MAX_RENDERED_BYTES)
    .map(([kind]) => invalidSpec(["spec"], `with what it takes from ${kind} this is over 1 MB; make those smaller`));
}

const OWN_PORTS = [
  { name: "admin", port: ADMIN_PORT },
  { name: "peer", port: PEER_PORT },
];

/** What keeps these ports from sharing one pod and one Service. */
function validatePorts(ports: ExposedPort[], allowAnyPort: boolean): FieldError[] {
  return ports.flatMap(({ name, protocol, port, servicePort, path }, index) => {
    const earlier = ports.slice(0, index);
    const alike = earlier.filter((other) => other.protocol === protocol);
    const refuse = (field: string, message: string): FieldError[] => [invalidSpec([...path, field], message)];
    if ([...OWN_PORTS, ...earlier].some((other) => other.name === name)) {
      return refuse("name", `the pod has another port named ${name}; choose another name`);
    }
    if (port === 0) {
      return allowAnyPort ? [] : refuse("port", "port 0 works only under `spindrift up`; choose a port such as 8080");
    }
    const holder = [...(protocol === "TCP" ? OWN_PORTS : []), ...alike].find((other) => other.port === port);
    if (holder) return refuse("port", `port ${port} is taken by the ${holder.name} listener; choose another`);
    const clashing = alike.find((other) => other.servicePort === servicePort);
    return clashing
      ? refuse("servicePort", `the Service's port ${servicePort} is taken by ${clashing.name}; choose another`)
      : [];
  });
}
