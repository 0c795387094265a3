import { dirname, resolve } from "node:path";
import { isRecord } from "../../operator/plan/json.ts";
import type { PlannedPool } from "../../operator/plan/plan.ts";
import { objectKey } from "../../operator/watch/objects.ts";
import { type FileOptions, ManifestSet, type PoolManifest } from "../files/manifest-set.ts";
import { cliErrorOf, type Diagnostic } from "../output.ts";
import { declaredPorts } from "./pool.ts";
import { samePort } from "./ports.ts";

/** The fields, below `spec`, that name a file or a folder. `*` is every item of a list. */
const LOCAL_PATHS = [
  ["origins", "*", "directory"],
  ["origins", "*", "database", "socket"],
  ["routing", "sources", "*", "path"],
];

export const LOCAL_PLAN = { image: "spindrift", poolKey: "", allowAnyPort: true };

/** One version of the files, which has passed every check that needs no running replica. */
export interface Revision {
  manifests: ManifestSet;
  /** By object key. These plans give ports and replicas. The bundles that run are planned with each pool's own key. */
  pools: Map<string, { manifest: PoolManifest; planned: PlannedPool }>;
}

function resolved(value: unknown, [step, ...rest]: string[], base: string): unknown {
  if (step === undefined) return typeof value === "string" ? resolve(base, value) : value;
  if (step === "*") return Array.isArray(value) ? value.map((item) => resolved(item, rest, base)) : value;
  return isRecord(value) && step in value ? { ...value, [step]: resolved(value[step], rest, base) } : value;
}

/** In a cluster each resource has pods of its own. Here they share one machine. */
function portConflicts(plans: Map<PoolManifest, PlannedPool>): Diagnostic[] {
  const all = [...plans].flatMap(([manifest, planned]) => declaredPorts(planned).map((port) => ({ manifest, port })));
  return all.flatMap(({ manifest, port }, index) => {
    const holder = all.slice(0, index).find((other) => samePort(other.port, port))?.manifest;
    if (!holder) return [];
    const message = `${holder.kind} ${holder.name} has port ${port.port} too; choose another port, or 0 for a free one`;
    return [manifest.locate({ path: [...port.path, "port"], message })];
  });
}

/** Throws a CliError that lists what is wrong. */
export function readRevision(options: FileOptions): Revision {
  const manifests = new ManifestSet(options);
  for (const { body, file } of manifests.pools) {
    for (const path of LOCAL_PATHS) body.spec = resolved(body.spec, path, dirname(file));
  }
  const plans = manifests.planAll(() => LOCAL_PLAN);
  const errors = portConflicts(plans);
  const file = options.filename.join(", ");
  if (plans.size === 0) errors.push({ file, message: "there is nothing to run; add a CacheSite or a Redirector" });
  if (errors.length > 0) throw cliErrorOf(errors);
  return {
    manifests,
    pools: new Map([...plans].map(([manifest, planned]) => [objectKey(manifest), { manifest, planned }])),
  };
}
