import { cacheSiteSpec } from "../../crds/cache-site.ts";
import { referencesIn } from "../../crds/fields/reference.ts";
import { sizeBytes } from "../../crds/fields/units.ts";
import { replicaPolicySpec } from "../../crds/replica-policy.ts";
import { type Draft, MEBIBYTE } from "./draft.ts";
import { describeFault, type Fault, specFaults } from "./fault.ts";
import { notFound } from "./references.ts";
import type { Lookup, Resource } from "./resource.ts";

export function draftSite(resource: Resource, lookup: Lookup): Draft | { faults: Fault[] } {
  const spec = cacheSiteSpec.safeParse(resource.spec);
  if (!spec.success) return { faults: specFaults(spec.error) };
  const { policyRef, replicas, service, podTemplate, suspend, ...site } = spec.data;

  const path = ["spec", "policyRef", "name"];
  const name = policyRef?.name ?? "";
  const named = policyRef ? lookup.policy(name) : {};
  if (!named) {
    return { faults: [{ reason: "ReferenceNotFound", path, message: notFound("ReplicaPolicy", name, resource) }] };
  }
  const policy = replicaPolicySpec.safeParse(named.spec ?? {});
  if (!policy.success) {
    const message = `ReplicaPolicy ${name} is not valid: ${specFaults(policy.error).map(describeFault).join("; ")}`;
    return { faults: [{ reason: "InvalidReference", path, message }] };
  }

  return {
    settings: { kind: "CacheSite", site, policy: policy.data },
    references: referencesIn(cacheSiteSpec, spec.data),
    workload: { replicas, service, podTemplate, suspend },
    ports: site.listeners.map(({ name, port, servicePort = port }, index) => ({
      name,
      protocol: "TCP",
      port,
      servicePort,
      path: ["spec", "listeners", index],
    })),
    memoryLimitBytes: 1.5 * sizeBytes(site.store.memory) + 128 * MEBIBYTE,
    diskBytes: sizeBytes(site.store.disk ?? 0),
  };
}
