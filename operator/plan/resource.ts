import type { DataReference } from "../../crds/fields/reference.ts";
import type { SiteLocation } from "../../crds/redirector/resolve.ts";
import type { RenderedConfig } from "../../crds/rendered.ts";
import type { WorkloadSpec } from "../../crds/site/workload.ts";
import type { SpecPath } from "./field-error.ts";

export type PoolKind = "CacheSite" | "Redirector";

/** A CacheSite or a Redirector as its author wrote it. The planner validates it and fills in the defaults. */
export interface PoolResource {
  kind: PoolKind;
  /** With a `uid`, the planned objects name the resource as their owner. */
  metadata: { name: string; namespace: string; uid?: string };
  spec?: unknown;
}

/** Finds what a resource names, in that resource's namespace. Undefined: there is no such thing. */
export interface ReferenceLookup {
  policy(name: string): { spec?: unknown } | undefined;
  /** The values as text, no longer in base64. */
  secret(name: string): Record<string, string> | undefined;
  configMap(name: string): Record<string, string> | undefined;
  /** With where clients reach the site, once that is known. */
  site(name: string): ({ spec?: unknown } & Partial<Omit<SiteLocation, "site">>) | undefined;
}

export const LABELS = {
  name: "app.kubernetes.io/name",
  instance: "app.kubernetes.io/instance",
  component: "app.kubernetes.io/component",
  managedBy: "app.kubernetes.io/managed-by",
} as const;

export const FIELD_MANAGER = "spindrift";

export const COMPONENTS = { CacheSite: "cache", Redirector: "redirector" } as const;

/** The name of every object that is made for a resource. */
export function objectsName({ kind, metadata }: Pick<PoolResource, "kind" | "metadata">): string {
  return `${metadata.name}-${COMPONENTS[kind]}`;
}

/** The labels that pick out a resource's pods. A Deployment's selector cannot change, so neither can these. */
export function podSelectorLabels({ kind, metadata }: Pick<PoolResource, "kind" | "metadata">): Record<string, string> {
  return { [LABELS.name]: "spindrift", [LABELS.component]: COMPONENTS[kind], [LABELS.instance]: metadata.name };
}

export function managedLabels(resource: PoolResource): Record<string, string> {
  return { ...podSelectorLabels(resource), [LABELS.managedBy]: FIELD_MANAGER };
}

/** A port of the pod that the Service exposes. */
export interface ExposedPort {
  name: string;
  protocol: "TCP" | "UDP";
  port: number;
  servicePort: number;
  /** The object in the resource that declares it. */
  path: SpecPath;
}

type Settings<Config> = Config extends unknown
  ? Omit<Config, "version" | "name" | "namespace" | "serial" | "secretsDigest" | "configMaps">
  : never;

/** A valid CacheSite or Redirector with its defaults and policy, before Secrets and ConfigMaps are copied in. */
export interface ResolvedSpec {
  settings: Settings<RenderedConfig>;
  references: DataReference[];
  workload: WorkloadSpec;
  ports: ExposedPort[];
  memoryLimitBytes: number;
  environment: Record<string, string>;
  /** What the data volume must hold. */
  diskBytes: number;
}

export const MEBIBYTE = 2 ** 20;
