import { kinds } from "../../crds/kinds.ts";
import { decodeBase64Values } from "../../operator/plan/json.ts";
import { bundleWarnings, type PlannedPool, type PlanOptions, planPool } from "../../operator/plan/plan.ts";
import type { PoolKind, PoolResource, ReferenceLookup } from "../../operator/plan/resource.ts";
import { objectKey } from "../../operator/watch/objects.ts";
import { cliErrorOf, type Diagnostic, formatDiagnostic } from "../output.ts";
import { type Manifest, namespaceName, readManifests } from "./manifests.ts";
import { readInputFiles } from "./sources.ts";

/** The options of every command that reads files. */
export interface FileOptions {
  filename: string[];
  namespace: string;
}

export type PoolManifest = Manifest & { kind: PoolKind };

export interface FilePlanOptions extends PlanOptions {
  /** Where a site runs, for a Redirector that names it. */
  locationOf?(site: Manifest): Partial<ReturnType<ReferenceLookup["site"]>>;
  /** Assumes that whatever is not in the files is in the cluster. */
  allowMissing?: boolean;
}

export function resourceOf({ kind, name, namespace, body }: PoolManifest): PoolResource {
  return { kind, metadata: { name, namespace }, spec: body.spec };
}

/** The plan's warnings as lines for stderr. */
export function warningsAbout(manifest: PoolManifest, { bundle }: PlannedPool): string[] {
  return bundleWarnings(bundle).map((warning) => `warning: ${formatDiagnostic(manifest.locate(warning))}`);
}

function dataOf({ kind, body }: Manifest): Record<string, string> {
  const { data = {}, stringData, binaryData = {} } = body as Record<string, Record<string, string> | undefined>;
  const [encoded, plain] = kind === "Secret" ? [data, stringData] : [binaryData, data];
  return { ...decodeBase64Values(encoded), ...plain };
}

/** The resources in a set of files, which stand in for a cluster's when the operator's planner looks something up. */
export class ManifestSet {
  readonly #byId: Map<string, Manifest[]>;
  readonly #errors: Diagnostic[];
  /** Those of our own kinds, in the order of the files. */
  readonly resources: Manifest[];

  constructor({ filename, namespace }: FileOptions, files = readInputFiles(filename)) {
    const { error } = namespaceName.safeParse(namespace);
    if (error) throw cliErrorOf([{ file: `--namespace ${namespace}`, message: error.issues[0]!.message }]);
    const { manifests, errors } = readManifests(files.sources, namespace);
    // An unreadable file may hold anything, so references cannot be checked.
    if (files.errors.length + errors.length > 0) throw cliErrorOf([...files.errors, ...errors]);
    this.#byId = Map.groupBy(manifests, objectKey);
    this.resources = manifests.filter(({ kind }) => kind in kinds);
    this.#errors = this.resources.flatMap((manifest) => this.#errorsOf(manifest));
    if (this.resources.length === 0) {
      const message =
        "there is no CacheSite, ReplicaPolicy or Redirector here; a folder's own .yaml, .yml and .json files are read";
      throw cliErrorOf([{ file: filename.join(", "), message }]);
    }
  }

  get pools(): PoolManifest[] {
    return this.resources.filter((manifest): manifest is PoolManifest => manifest.kind !== "ReplicaPolicy");
  }

  /** Plans every CacheSite and Redirector, or throws a CliError that lists every error in the files. */
  planAll(optionsFor: (manifest: PoolManifest) => FilePlanOptions): Map<PoolManifest, PlannedPool> {
    const plans = new Map<PoolManifest, PlannedPool>();
    const errors = [...this.#errors];
    for (const manifest of this.pools) {
      if (manifest.errors.length > 0) continue;
      const result = this.plan(manifest, optionsFor(manifest));
      if (Array.isArray(result)) errors.push(...result);
      else plans.set(manifest, result);
    }
    const distinct = [...new Map(errors.map((error) => [JSON.stringify(error), error])).values()];
    distinct.sort((a, b) => a.file.localeCompare(b.file) || (a.line ?? 0) - (b.line ?? 0));
    if (distinct.length > 0) throw cliErrorOf(distinct);
    return plans;
  }

  plan(manifest: PoolManifest, options: FilePlanOptions): PlannedPool | Diagnostic[] {
    // A Secret or a ConfigMap is judged only once it is named, since the rest may be encrypted or another program's.
    const broken: Diagnostic[] = [];
    const find = <Found>(kind: Manifest["kind"], take: (found: Manifest) => Found) => {
      return (name: string): Found | undefined => {
        const found = this.#byId.get(objectKey({ kind, name, namespace: manifest.namespace })) ?? [];
        broken.push(...found.flatMap((each) => this.#errorsOf(each)));
        return found[0]?.errors.length === 0 ? take(found[0]) : undefined;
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
    if (!("errors" in result)) return broken.length > 0 ? broken : result;
    const excused = options.allowMissing || broken.length > 0;
    const own = result.errors.filter(({ reason }) => !(excused && reason === "ReferenceNotFound"));
    return [...broken, ...own.map(({ path, message }) => manifest.locate({ path, message }))];
  }

  #errorsOf(manifest: Manifest): Diagnostic[] {
    const first = this.#byId.get(objectKey(manifest))?.[0] ?? manifest;
    if (first === manifest) return manifest.errors;
    const path = ["metadata", "name"];
    const { file, line } = first.locate({ path, message: "" });
    const message = `${file}:${line} defines this ${manifest.kind} too; rename or remove one`;
    return [...manifest.errors, manifest.locate({ path, message })];
  }
}
