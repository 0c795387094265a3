import { kinds } from "../../crds/kinds.ts";
import { type Bundle, RENDERED_VERSION } from "../../crds/rendered.ts";
import { hashOf, keyedHashOf } from "./digest.ts";
import type { Draft } from "./draft.ts";
import { type Fault, invalid } from "./fault.ts";
import { type Isolation, objectsFor, type PlannedObject } from "./objects.ts";
import { customisedPod } from "./pod-template.ts";
import { generatedPod, type Image } from "./pod.ts";
import { portFaults } from "./ports.ts";
import { draftRedirector } from "./redirector.ts";
import { gather, type Gathered } from "./references.ts";
import type { Lookup, Resource } from "./resource.ts";
import { resolveSiteSpec } from "./site.ts";

export interface PlanOptions extends Image {
  /** Random, and the same for every plan of one resource. */
  poolKey: string;
  /** Lets a port be 0, which suits local processes and no pod. */
  allowAnyPort?: boolean;
  /** Adds a NetworkPolicy. */
  isolation?: Isolation;
}

export type Plan = { faults: Fault[] } | { bundle: Bundle; objects: PlannedObject[]; replicas: number };

/** Kubernetes holds at most 1 MiB in a ConfigMap or a Secret. */
const MAX_RENDERED_BYTES = 1_000_000;

/** What a resource comes to, or all that is wrong with it. The same input always gives the same plan. */
export function plan(resource: Resource, lookup: Lookup, options: PlanOptions): Plan {
  const draft = (resource.kind === "CacheSite" ? resolveSiteSpec : draftRedirector)(resource, lookup);
  if ("faults" in draft) return { faults: [...nameFaults(resource), ...draft.faults] };

  const gathered = gather(resource, draft.references, lookup);
  const bundle = bundleOf(resource, draft, gathered, options.poolKey);
  const customised = customisedPod(generatedPod(resource, draft, options), draft.workload.podTemplate);
  const faults = [
    ...nameFaults(resource),
    ...portFaults(draft.ports, options.allowAnyPort ?? false),
    ...("faults" in customised ? customised.faults : []),
    ...gathered.faults,
    ...sizeFaults(bundle),
  ];
  if (faults.length > 0 || "faults" in customised) return { faults };

  const objects = objectsFor(resource, { draft, bundle, pod: customised.pod, isolation: options.isolation });
  return { bundle, objects, replicas: draft.workload.replicas };
}

/** What is likely a mistake in a resource that can run all the same. */
export function warningsOf({ config }: Bundle): Pick<Fault, "path" | "message">[] {
  const targets = config.kind === "Redirector" ? config.redirector.targets : [];
  return targets.flatMap(({ warning }) => (warning ? { path: ["spec", "siteRef"], message: warning } : []));
}

function bundleOf({ metadata }: Resource, draft: Draft, { secrets, configMaps }: Gathered, poolKey: string): Bundle {
  const version = RENDERED_VERSION;
  const digest = keyedHashOf(secrets, poolKey);
  const { name, namespace } = metadata;
  const config = { name, namespace, secretsDigest: digest, configMaps, ...draft.settings };
  return {
    config: { version, serial: hashOf({ version, ...config }), ...config },
    secrets: { version, digest, poolKey, values: secrets },
  };
}

function nameFaults({ kind, metadata }: Resource): Fault[] {
  const rule = kinds[kind].nameRule;
  return rule && !rule.pattern.test(metadata.name) ? [invalid(["metadata", "name"], rule.message)] : [];
}

function sizeFaults({ config, secrets }: Bundle): Fault[] {
  return Object.entries({ ConfigMaps: config, Secrets: secrets })
    .filter(([, content]) => Buffer.byteLength(JSON.stringify(content)) > MAX_RENDERED_BYTES)
    .map(([kind]) => invalid(["spec"], `with what it takes from ${kind} this is over 1 MB; make those smaller`));
}
