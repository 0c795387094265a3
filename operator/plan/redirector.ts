import { cacheSiteSpec } from "../../crds/cache-site.ts";
import { referencesIn } from "../../crds/fields/reference.ts";
import { redirectorSpec, type RedirectorSpec } from "../../crds/redirector.ts";
import { resolveRedirector, type SiteLocation, validateSiteRef } from "../../crds/redirector/resolve.ts";
import type { SiteRef } from "../../crds/redirector/targets.ts";
import { type FieldError, invalidSpec, schemaErrors } from "./field-error.ts";
import { notFoundMessage } from "./references.ts";
import { type ExposedPort, MEBIBYTE, type ResolvedSpec } from "./resolved-spec.ts";
import type { PoolResource, ReferenceLookup } from "./resource.ts";

const DNS_SERVICE_PORT = 53;

export function resolveRedirectorSpec(
  resource: PoolResource,
  lookup: ReferenceLookup,
): ResolvedSpec | { errors: FieldError[] } {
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
    ports: portsOf(spec),
    memoryLimitBytes: (spec.routing ? 640 : 192) * MEBIBYTE,
    environment: {},
    diskBytes: 0,
  };
}

function locateSite(resource: PoolResource, siteRef: SiteRef, lookup: ReferenceLookup): SiteLocation | FieldError {
  const path = ["spec", "siteRef", "name"];
  const found = lookup.site(siteRef.name);
  if (!found)
    return { reason: "ReferenceNotFound", path, message: notFoundMessage("CacheSite", siteRef.name, resource) };
  const { spec, ...where } = found;
  const site = cacheSiteSpec.safeParse(spec).data;
  if (!site) return { reason: "InvalidReference", path, message: `CacheSite ${siteRef.name} is not valid; correct it` };
  const error = validateSiteRef(siteRef, site);
  if (error) return invalidSpec(["spec", "siteRef", "listener"], error);
  return { site, addresses: [], ports: {}, balanced: false, ...where };
}

function portsOf({ http, dns }: RedirectorSpec): ExposedPort[] {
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
