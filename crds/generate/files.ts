import { stringify } from "yaml";
import { type CustomKind, kinds } from "../kinds.ts";
import { definitionOf } from "./definition.ts";
import { kindPage, pageNameOf, sharedPage } from "./reference.ts";

const NOTICE = "# Generated from crds/ by `npm run generate`. Edit the schemas, not this file.\n";

function yamlOf(definition: unknown): string {
  // Kubernetes reads YAML 1.1, where more words need quotes.
  return NOTICE + stringify(definition, { version: "1.1", aliasDuplicateObjects: false, lineWidth: 120 });
}

/** The text of every generated file, by its path from the root. These files have their folders to themselves. */
export function generatedFiles(): Map<string, string> {
  const all: CustomKind[] = Object.values(kinds);
  const files = new Map([["docs/reference/README.md", sharedPage(all)]]);
  for (const kind of all) {
    files.set(`docs/reference/${pageNameOf(kind)}`, kindPage(kind));
    files.set(`crds/yaml/${kind.plural}.yaml`, yamlOf(definitionOf(kind)));
    // Helm never upgrades a chart's crds/ folder, so a template emits these. Deleting one would delete users' resources.
    const kept = definitionOf(kind, { "helm.sh/resource-policy": "keep" });
    files.set(`charts/spindrift/definitions/${kind.plural}.yaml`, yamlOf(kept));
  }
  return files;
}
