import type { DataReference } from "../../crds/fields/reference.ts";
import type { RenderedConfig } from "../../crds/rendered.ts";
import type { WorkloadSpec } from "../../crds/site/workload.ts";
import type { SpecPath } from "./field-error.ts";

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

/** What a valid resource of either kind comes to, before its references are brought in. */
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
