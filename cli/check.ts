import { type FileOptions, ManifestSet, warningsAbout } from "./files/manifest-set.ts";
import type { Manifest } from "./files/manifests.ts";
import { readInputFiles } from "./files/sources.ts";

export interface CheckOptions extends FileOptions {
  allowMissing?: boolean;
}

/** The resources in the files. Throws a CliError that lists their errors, if they have any. */
export function checkedResources(
  options: CheckOptions,
  files = readInputFiles(options.filename),
  warn?: (line: string) => void,
): Manifest[] {
  const manifests = new ManifestSet(options, files);
  const plans = manifests.planAll(() => ({
    image: "spindrift",
    poolKey: "",
    allowAnyPort: true,
    allowMissing: options.allowMissing,
  }));
  for (const line of plans.entries().flatMap((entry) => warningsAbout(...entry))) warn?.(line);
  return manifests.resources;
}

export function check(options: CheckOptions): void {
  for (const { kind, name } of checkedResources(options, undefined, console.error))
    console.log(`${kind} ${name} is valid`);
}
