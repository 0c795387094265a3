import { kinds } from "../../crds/kinds.ts";
import type { ResolvedSpec, ExposedPort } from "../../operator/plan/resolved-spec.ts";
import { resolveRedirectorSpec } from "../../operator/plan/redirector.ts";
import { resolveSiteSpec } from "../../operator/plan/site.ts";
import { planPool, type PoolPlan, type PlanOptions, bundleWarnings } from "../../operator/plan/plan.ts";
import type { ReferenceLookup, PoolResource, PoolKind } from "../../operator/plan/resource.ts";
import { type Fault, formatFault, refusalOf } from "./fault.ts";
import { type Manifest, namespaceName, readManifests } from "./manifests.ts";
import { readSources } from "./sources.ts";

/** The options of every command that reads files. */
export interface FileOptions {
  filename: string[];
  namespace: string;
}

export type WorkloadManifest = Manifest & { kind: PoolKind };
export type Planned = Exclude<PoolPlan, { errors: unknown }> & { ports: ExposedPort[] };

export interface CatalogPlanOptions extends PlanOptions {
  /** Where a site runs, for a Redirector that names it. */
  locationOf?(site: Manifest): Partial<ReturnType<ReferenceLookup["site"]>>;
  /** Takes it that whatever is not in the files is in the cluster. */
  allowMissing?: boolean;
}

export function idOf({ kind, namespace, name }: Pick<Manifest, "kind" | "namespace" | "name">): string {
  return `${kind}/${namespace}/${name}`;
}

export function resourceOf({ kind, name, namespace, body }: WorkloadManifest): PoolResource {
  return { kind, metadata: { name, namespace }, spec: body.spec };
}

/** Lines for stderr, about what runs and is likely a mistake. */
export function warningsAbout(manifest: WorkloadManifest, { bundle }: Planned): string[] {
  return bundleWarnings(bundle).map((warning) => `warning: ${formatFault(manifest.locate(warning))}`);
}

function dataOf({ kind, body }: Manifest): Record<string, string> {
  const { data = {}, stringData, binaryData = {} } = body as Record<string, Record<string, string> | undefined>;
  const [encoded, plain] = kind === "Secret" ? [data, stringData] : [binaryData, data];
  const decoded = Object.entries(encoded).map(([key, value]) => [key, Buffer.from(value, "base64").toString()]);
  return { ...Object.fromEntries(decoded), ...plain };
}

/** The resources in a set of files, which stand in for a cluster's when the operator's planner looks something up. */
export class Catalog {
  readonly #byId: Map<string, Manifest[]>;
  readonly #faults: Fault[];
  /** Those of our own kinds, in the order of the files. */
  readonly resources: Manifest[];

  constructor({ filename, namespace }: FileOptions, files = readSources(filename)) {
    const { error } = namespaceName.safeParse(namespace);
    if (error) throw refusalOf([{ file: `--namespace ${namespace}`, message: error.issues[0]!.message }]);
    const { manifests, faults } = readManifests(files.sources, namespace);
    // What a file that cannot be read holds is unknown, so anything more would be guesses about missing references.
    if (files.faults.length + faults.length > 0) throw refusalOf([...files.faults, ...faults]);
    this.#byId = Map.groupBy(manifests, idOf);
    this.resources = manifests.filter(({ kind }) => kind in kinds);
    this.#faults = this.resources.flatMap((manifest) => this.#faultsOf(manifest));
    if (this.resources.length === 0) {
      const message =
        "there is no CacheSite, ReplicaPolicy or Redirector here; a folder's own .yaml, .yml and .json files are read";
      throw refusalOf([{ file: filename.join(", "), message }]);
    }
  }

  get workloads(): WorkloadManifest[] {
    return this.resources.filter((manifest): manifest is WorkloadManifest => manifest.kind !== "ReplicaPolicy");
  }

  /** Plans every CacheSite and Redirector, or throws a refusal that lists every fault in the files. */
  planAll(optionsFor: (manifest: WorkloadManifest) => CatalogPlanOptions): Map<WorkloadManifest, Planned> {
    const plans = new Map<WorkloadManifest, Planned>();
    const faults = [...this.#faults];
    for (const manifest of this.workloads) {
      if (manifest.faults.length > 0) continue;
      const result = this.plan(manifest, optionsFor(manifest));
      if (Array.isArray(result)) faults.push(...result);
      else plans.set(manifest, result);
    }
    const distinct = [...new Map(faults.map((fault) => [JSON.stringify(fault), fault])).values()];
    distinct.sort((a, b) => a.file.localeCompare(b.file) || (a.line ?? 0) - (b.line ?? 0));
    if (distinct.length > 0) throw refusalOf(distinct);
    return plans;
  }

  plan(manifest: WorkloadManifest, options: CatalogPlanOptions): Planned | Fault[] {
    // A Secret or a ConfigMap is judged only once it is named, since the rest may be encrypted or another program's.
    const broken: Fault[] = [];
    const find = <Found>(kind: Manifest["kind"], take: (found: Manifest) => Found) => {
      return (name: string): Found | undefined => {
        const found = this.#byId.get(idOf({ kind, name, namespace: manifest.namespace })) ?? [];
        broken.push(...found.flatMap((each) => this.#faultsOf(each)));
        return found[0]?.faults.length === 0 ? take(found[0]) : undefined;
      };
    };
    const policy = find("ReplicaPolicy", ({ body }) => ({ spec: body.spec }));
    const lookup: ReferenceLookup = {
      policy: (name) => policy(name) ?? (options.allowMissing || broken.length > 0 ? {} : undefined),
      secret: find("Secret", dataOf),
      configMap: find("ConfigMap", dataOf),
      site: find("CacheSite", (site) => ({ spec: site.body.spec, ...options.locationOf?.(site) })),
    };
    const result = planPool(resourceOf(manifest), lookup, options);
    if (!("errors" in result)) {
      const draft = manifest.kind === "CacheSite" ? resolveSiteSpec : resolveRedirectorSpec;
      return broken.length > 0
        ? broken
        : { ...result, ports: (draft(resourceOf(manifest), lookup) as ResolvedSpec).ports };
    }
    const excused = options.allowMissing || broken.length > 0;
    const own = result.errors.filter(({ reason }) => !(excused && reason === "ReferenceNotFound"));
    return [...broken, ...own.map(({ path, message }) => manifest.locate({ path, message }))];
  }

  #faultsOf(manifest: Manifest): Fault[] {
    const first = this.#byId.get(idOf(manifest))?.[0] ?? manifest;
    if (first === manifest) return manifest.faults;
    const path = ["metadata", "name"];
    const { file, line } = first.locate({ path, message: "" });
    const message = `${file}:${line} defines this ${manifest.kind} too; rename or remove one`;
    return [...manifest.faults, manifest.locate({ path, message })];
  }
}
