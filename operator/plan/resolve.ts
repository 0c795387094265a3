import { cacheSiteSpec, type SiteSettings } from "../../crds/cache-site.ts";
import { referencesIn } from "../../crds/fields/reference.ts";
import { sizeBytes } from "../../crds/fields/units.ts";
import { siteMemoryLimitBytes } from "../../crds/pod-layout.ts";
import { usesEsi } from "../../crds/policy/esi.ts";
import { redirectorSpec, type RedirectorSpec } from "../../crds/redirector.ts";
import { resolveRedirector, type SiteLocation, validateSiteRef } from "../../crds/redirector/resolve.ts";
import type { SiteRef } from "../../crds/redirector/targets.ts";
import { replicaPolicySpec } from "../../crds/replica-policy.ts";
import { htcpPortOf } from "../../crds/site/hierarchy.ts";
import { SITE_ENVIRONMENT } from "./environment.ts";
import { type FieldError, formatFieldErrors, invalidSpec, schemaErrors } from "./field-error.ts";
import { notFound } from "./references.ts";
import { type ExposedPort, MEBIBYTE, type PoolResource, type ReferenceLookup, type ResolvedSpec } from "./resource.ts";

type Resolution = ResolvedSpec | { errors: FieldError[] };

const DNS_SERVICE_PORT = 53;

export function resolveSiteSpec(resource: PoolResource, lookup: ReferenceLookup): Resolution {
  const spec = cacheSiteSpec.safeParse(resource.spec);
  if (!spec.success) return { errors: schemaErrors(spec.error) };
  const { policyRef, replicas, service, podTemplate, suspend, ...site } = spec.data;

  const path = ["spec", "policyRef", "name"];
  const name = policyRef?.name ?? "";
  const named = policyRef ? lookup.policy(name) : {};
  if (!named) return { errors: [{ path, ...notFound("ReplicaPolicy", name, resource) }] };
  const policy = replicaPolicySpec.safeParse(named.spec ?? {});
  if (!policy.success) {
    const message = `ReplicaPolicy ${name} is not valid: ${formatFieldErrors(schemaErrors(policy.error))}`;
    return { errors: [{ reason: "InvalidReference", path, message }] };
  }
  // With ESI, any destination could make a forward proxy send requests with a client's cookies.
  if (site.mode === "Forward" && usesEsi(policy.data)) {
    const message = `ReplicaPolicy ${name} turns esi on, which is for Reverse mode; remove it, or name another policy`;
    return { errors: [{ reason: "InvalidReference", path, message }] };
  }

  const hasOwnPolicy = Boolean(site.replicaOf && policyRef);
  return {
    settings: { kind: "CacheSite", site, policy: policy.data, ...(hasOwnPolicy && { hasOwnPolicy }) },
    references: referencesIn(cacheSiteSpec, spec.data),
    workload: { replicas, service, podTemplate, suspend },
    ports: sitePorts(site),
    memoryLimitBytes: siteMemoryLimitBytes(sizeBytes(site.store.memory)),
    environment: SITE_ENVIRONMENT,
    diskBytes: sizeBytes(site.store.disk ?? 0),
  };
}

function sitePorts(site: SiteSettings): ExposedPort[] {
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

export function resolveRedirectorSpec(resource: PoolResource, lookup: ReferenceLookup): Resolution {
  const { data: spec, error } = redirectorSpec.safeParse(resource.spec);
  if (error) return { errors: schemaErrors(error) };
  const location = spec.siteRef && locateSite(resource, spec.siteRef, lookup);
  if (location && "reason" in location) return { errors: [location] };

  const { replicas, service, podTemplate, suspend } = spec;
  // Policies, pins and rate limits all judge by the client's address, which the other traffic policy hides.
  const keepClients = service.type === "ClusterIP" ? {} : { externalTrafficPolicy: "Local" as const };
  return {
    settings: { kind: "Redirector", redirector: resolveRedirector(spec, location) },
    references: referencesIn(redirectorSpec, spec),
    workload: { replicas, service: { ...keepClients, ...service }, podTemplate, suspend },
    ports: redirectorPorts(spec),
    memoryLimitBytes: (spec.routing ? 640 : 192) * MEBIBYTE,
    environment: {},
    diskBytes: 0,
  };
}

function locateSite(resource: PoolResource, siteRef: SiteRef, lookup: ReferenceLookup): SiteLocation | FieldError {
  const path = ["spec", "siteRef", "name"];
  const found = lookup.site(siteRef.name);
  if (!found) return { path, ...notFound("CacheSite", siteRef.name, resource) };
  const { spec, ...where } = found;
  const site = cacheSiteSpec.safeParse(spec).data;
  if (!site) return { reason: "InvalidReference", path, message: `CacheSite ${siteRef.name} is not valid; correct it` };
  const error = validateSiteRef(siteRef, site);
  if (error) return invalidSpec(["spec", "siteRef", "listener"], error);
  return { site, addresses: [], ports: {}, balanced: false, ...where };
}

function redirectorPorts({ http, dns }: RedirectorSpec): ExposedPort[] {
  const ports: ExposedPort[] = [];
  if (dns) {
    const both = { port: dns.port, servicePort: DNS_SERVICE_PORT, path: ["spec", "dns"] };
    ports.push({ ...both, name: "dns", protocol: "UDP" }, { ...both, name: "dns-tcp", protocol: "TCP" });
  }
  if (http) {
    const { port, servicePort = port } = http;
    ports.push({ name: "http", protocol: "TCP", port, servicePort, path: ["spec", "http"] });
  }
  return ports;
}
