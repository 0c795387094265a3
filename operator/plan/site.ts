import { cacheSiteSpec, type SiteSettings } from "../../crds/cache-site.ts";
import { referencesIn } from "../../crds/fields/reference.ts";
import { sizeBytes } from "../../crds/fields/units.ts";
import { siteMemoryLimitBytes } from "../../crds/pod-layout.ts";
import { usesEsi } from "../../crds/policy/esi.ts";
import { replicaPolicySpec } from "../../crds/replica-policy.ts";
import { htcpPortOf } from "../../crds/site/hierarchy.ts";
import { SITE_ENVIRONMENT } from "./environment.ts";
import { type FieldError, formatFieldError, schemaErrors } from "./field-error.ts";
import { notFoundMessage } from "./references.ts";
import type { ExposedPort, ResolvedSpec } from "./resolved-spec.ts";
import type { PoolResource, ReferenceLookup } from "./resource.ts";

export function resolveSiteSpec(
  resource: PoolResource,
  lookup: ReferenceLookup,
): ResolvedSpec | { errors: FieldError[] } {
  const spec = cacheSiteSpec.safeParse(resource.spec);
  if (!spec.success) return { errors: schemaErrors(spec.error) };
  const { policyRef, replicas, service, podTemplate, suspend, ...site } = spec.data;

  const path = ["spec", "policyRef", "name"];
  const name = policyRef?.name ?? "";
  const named = policyRef ? lookup.policy(name) : {};
  if (!named) {
    return {
      errors: [{ reason: "ReferenceNotFound", path, message: notFoundMessage("ReplicaPolicy", name, resource) }],
    };
  }
  const policy = replicaPolicySpec.safeParse(named.spec ?? {});
  if (!policy.success) {
    const message = `ReplicaPolicy ${name} is not valid: ${schemaErrors(policy.error).map(formatFieldError).join("; ")}`;
    return { errors: [{ reason: "InvalidReference", path, message }] };
  }
  // Any destination, or any of its users, could have the proxy make requests with a client's cookies.
  if (site.mode === "Forward" && usesEsi(policy.data)) {
    const message = `ReplicaPolicy ${name} turns esi on, which is for Reverse mode; remove it, or name another policy`;
    return { errors: [{ reason: "InvalidReference", path, message }] };
  }

  return {
    settings: {
      kind: "CacheSite",
      site,
      policy: policy.data,
      ...(site.replicaOf && policyRef && { hasOwnPolicy: true }),
    },
    references: referencesIn(cacheSiteSpec, spec.data),
    workload: { replicas, service, podTemplate, suspend },
    ports: portsOf(site),
    memoryLimitBytes: siteMemoryLimitBytes(sizeBytes(site.store.memory)),
    environment: SITE_ENVIRONMENT,
    diskBytes: sizeBytes(site.store.disk ?? 0),
  };
}

function portsOf(site: SiteSettings): ExposedPort[] {
  const tcp = site.listeners.map(({ name, port, servicePort = port }, index): ExposedPort => {
    return { name, protocol: "TCP", port, servicePort, path: ["spec", "listeners", index] };
  });
  const icp = site.hierarchy?.answer?.icp;
  const datagrams = { htcp: htcpPortOf(site), icp: icp && { ...icp, path: ["spec", "hierarchy", "answer", "icp"] } };
  const udp = Object.entries(datagrams).flatMap(([name, used]): ExposedPort[] =>
    used ? [{ name, protocol: "UDP", servicePort: used.port, ...used }] : [],
  );
  return [...udp, ...tcp];
}
