import { kinds } from "../../crds/kinds.ts";
import { type Bundle, RENDERED_VERSION } from "../../crds/rendered.ts";
import { hashJson, hmacJson } from "./digest.ts";
import { type FieldError, invalidSpec } from "./field-error.ts";
import { type NetworkIsolation, type PlannedObject, planObjects } from "./objects.ts";
import { generatedPod, type SidecarImage } from "./pod.ts";
import { customisedPod } from "./pod-template.ts";
import { validatePorts } from "./ports.ts";
import { resolveRedirectorSpec } from "./redirector.ts";
import { type ReferencedData, resolveReferences } from "./references.ts";
import type { ResolvedSpec } from "./resolved-spec.ts";
import type { PoolResource, ReferenceLookup } from "./resource.ts";
import { resolveSiteSpec } from "./site.ts";

export interface PlanOptions extends SidecarImage {
  /** Random, and the same for every plan of one resource. */
  poolKey: string;
  /** Lets a port be 0, which suits local processes and no pod. */
  allowAnyPort?: boolean;
  /** Adds a NetworkPolicy. */
  isolation?: NetworkIsolation;
}

export type PoolPlan = { errors: FieldError[] } | { bundle: Bundle; objects: PlannedObject[]; replicas: number };

/** Kubernetes holds at most 1 MiB in a ConfigMap or a Secret. */
const MAX_RENDERED_BYTES = 1_000_000;

/** What a resource comes to, or all that is wrong with it. The same input always gives the same plan. */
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
  return { bundle, objects, replicas: resolved.workload.replicas };
}

/** What is likely a mistake in a resource that can run all the same. */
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
