import { stringify } from "yaml";
import { hashJson } from "../operator/plan/json.ts";
import type { PlannedPool } from "../operator/plan/plan.ts";
import { type FileOptions, ManifestSet } from "./files/manifest-set.ts";

/**
 * The operator keys the secrets' digest with a random key of its own. With the fixed key here, that digest and the
 * serial over it would let a reader test guesses at a token, so both are replaced along with the Secret's data.
 */
function withoutSecrets({ bundle: { config, secrets }, objects }: PlannedPool): string[] {
  const serial = hashJson({ ...config, serial: "", secretsDigest: "" });
  return objects.map((object) => {
    const shown = object.kind === "Secret" ? { ...object, data: undefined, stringData: undefined } : object;
    const json = JSON.stringify(shown).replaceAll(secrets.digest, "withheld").replaceAll(config.serial, serial);
    const note = object.kind === "Secret" ? "# The operator fills in the pool's key and the referenced values.\n" : "";
    // Kubernetes reads YAML 1.1, where more words need quotes.
    return note + stringify(JSON.parse(json), { version: "1.1", lineWidth: 0 });
  });
}

export function render(options: FileOptions & { image: string }): void {
  const plans = new ManifestSet(options).planAll(() => ({ image: options.image, poolKey: "" }));
  process.stdout.write([...plans.values()].flatMap(withoutSecrets).join("---\n"));
}
