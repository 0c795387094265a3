import { dirname, resolve } from "node:path";
import { isRecord } from "../../operator/plan/digest.ts";
import { Catalog, type FileOptions, idOf, type Planned, type WorkloadManifest } from "../files/catalog.ts";
import { type Fault, refusalOf } from "../files/fault.ts";
import { samePort } from "./ports.ts";
import { declaredPorts } from "./workload.ts";

/** The fields, below `spec`, that name a file or a folder. `*` is every item of a list. */
const LOCAL_PATHS = [
  ["origins", "*", "directory"],
  ["origins", "*", "database", "socket"],
  ["routing", "sources", "*", "path"],
];

export const LOCAL_PLAN = { image: "spindrift", poolKey: "", allowAnyPort: true };

/** One state of the files, in which nothing is wrong that can be told without running it. */
export interface Edition {
  catalog: Catalog;
  /** By {@link idOf}. The plans tell ports and replicas; the bundles that run are planned with each pool's own key. */
  workloads: Map<string, { manifest: WorkloadManifest; planned: Planned }>;
}

function resolved(value: unknown, [step, ...rest]: string[], base: string): unknown {
  if (step === undefined) return typeof value === "string" ? resolve(base, value) : value;
  if (step === "*") return Array.isArray(value) ? value.map((item) => resolved(item, rest, base)) : value;
  return isRecord(value) && step in value ? { ...value, [step]: resolved(value[step], rest, base) } : value;
}

/** In a cluster each resource has pods of its own. Here they share one machine. */
function clashes(plans: Map<WorkloadManifest, Planned>): Fault[] {
  const all = [...plans].flatMap(([manifest, planned]) => declaredPorts(planned).map((port) => ({ manifest, port })));
  return all.flatMap(({ manifest, port }, index) => {
    const holder = all.slice(0, index).find((other) => samePort(other.port, port))?.manifest;
    if (!holder) return [];
    const message = `${holder.kind} ${holder.name} has port ${port.port} too; choose another port, or 0 for a free one`;
    return [manifest.locate({ path: [...port.path, "port"], message })];
  });
}

/** Throws a refusal that lists what is wrong. */
export function readEdition(options: FileOptions): Edition {
  const catalog = new Catalog(options);
  for (const { body, file } of catalog.workloads) {
    for (const path of LOCAL_PATHS) body.spec = resolved(body.spec, path, dirname(file));
  }
  const plans = catalog.planAll(() => LOCAL_PLAN);
  const faults = clashes(plans);
  if (plans.size === 0) {
    faults.push({
      file: options.filename.join(", "),
      message: "there is nothing to run; add a CacheSite or a Redirector",
    });
  }
  if (faults.length > 0) throw refusalOf(faults);
  return {
    catalog,
    workloads: new Map([...plans].map(([manifest, planned]) => [idOf(manifest), { manifest, planned }])),
  };
}
