import { API_VERSION, type CustomKind } from "../kinds.ts";
import { type StructuralSchema, structuralSchema, walkSchema } from "./structural.ts";

const NOTICE = "<!-- Generated from crds/ by `npm run generate`. Edit the schemas, not this file. -->";
const SHARED_PAGE = "README.md";

export function pageNameOf({ kind }: CustomKind): string {
  return `${kind.replace(/(?<=.)[A-Z]/g, "-$&").toLowerCase()}.md`;
}

/** Outside code spans, Markdown would read these as markup. */
function cell(text: string): string {
  return text.replace(/`[^`]*`|[<*]/g, (found) => (found.length > 1 ? found : `\\${found}`)).replaceAll("|", "\\|");
}

function anchor(heading: string): string {
  return heading.toLowerCase().replace(/[^a-z0-9]/g, "");
}

function range(least: number | undefined, most: number | undefined, unit = ""): string | undefined {
  if (most === undefined) return least ? `at least ${least}${unit}` : undefined;
  return `${least === undefined ? "up" : least} to ${most}${unit}`;
}

/** A titled schema is shared between kinds, and is described once, on the shared page. */
function typeOf(schema: StructuralSchema, path: string): string {
  const shared = schema.unit ?? schema.title;
  if (shared) return `[${shared}](${SHARED_PAGE}#${anchor(shared)})`;
  if (schema.enum) return schema.enum.map((value) => `\`${String(value)}\``).join(", ");
  if (schema.items) return `list (${range(schema.minItems, schema.maxItems)}) of ${typeOf(schema.items, `${path}[]`)}`;
  if (schema.properties) return `[object](#${anchor(path)})`;
  if (schema.additionalProperties) {
    const bound = range(undefined, schema.maxProperties);
    return `map ${bound ? `(${bound}) ` : ""}of ${typeOf(schema.additionalProperties, `${path}.*`)}`;
  }
  const bound = range(schema.minimum, schema.maximum) ?? range(undefined, schema.maxLength, " characters");
  return `${schema.type ?? (schema.anyOf ? "integer or string" : "any value")}${bound ? ` (${bound})` : ""}`;
}

function defaultOf(field: StructuralSchema, required: boolean): string {
  if (required) return "required";
  if (field.default === undefined || field.properties) return "";
  return `\`${typeof field.default === "string" ? field.default : JSON.stringify(field.default)}\``;
}

function table(schema: StructuralSchema, path: string): string {
  const rows = Object.entries(schema.properties ?? {}).map(([name, field]) => [
    `\`${name}\``,
    typeOf(field, `${path}.${name}`),
    cell(defaultOf(field, schema.required?.includes(name) ?? false)),
    cell(field.description ?? ""),
  ]);
  return [["field", "type", "default", "meaning"], ["---", "---", "---", "---"], ...rows]
    .map((row) => `| ${row.join(" | ")} |`)
    .join("\n");
}

function rulesOf(schema: StructuralSchema): string[] {
  const rules = [schema, ...Object.values(schema.properties ?? {}).filter(({ items }) => items)]
    .flatMap((part) => part["x-kubernetes-validations"] ?? [])
    .map(({ message }) => `- ${cell(message)}`);
  return rules.length > 0 ? ["The API server also asks that you:", rules.join("\n")] : [];
}

function sections(root: StructuralSchema, rootPath: string): string[] {
  const blocks: string[] = [];
  let shared: string | undefined;
  for (const [path, schema] of walkSchema(root, rootPath)) {
    if (shared && (path.startsWith(`${shared}.`) || path.startsWith(`${shared}[`))) continue;
    if (schema.title && schema !== root) shared = path;
    else if (schema.properties) blocks.push(`## ${cell(path)}`, table(schema, path), ...rulesOf(schema));
  }
  return blocks;
}

export function kindPage(kind: CustomKind): string {
  const names = [kind.plural, ...kind.shortNames].map((name) => `\`${name}\``).join(" or ");
  const blocks = [
    NOTICE,
    `# ${kind.kind}`,
    kind.spec.description ?? "",
    `\`apiVersion: ${API_VERSION}\`, namespaced. To kubectl it is ${names}.`,
    ...sections(structuralSchema(kind.spec, "spec"), "spec"),
    ...sections(structuralSchema(kind.status, "status"), "status"),
  ];
  return `${blocks.join("\n\n")}\n`;
}

export function sharedPage(kinds: CustomKind[]): string {
  const titled = new Map<string, StructuralSchema>();
  for (const { spec } of kinds) {
    for (const [, schema] of walkSchema(structuralSchema(spec, "spec"), "spec")) {
      if (schema.title && !titled.has(schema.title)) titled.set(schema.title, schema);
    }
  }
  const blocks = [
    NOTICE,
    "# Resource reference",
    [
      "| kind | what it is |",
      "| --- | --- |",
      ...kinds.map((kind) => `| [${kind.kind}](${pageNameOf(kind)}) | ${cell(kind.spec.description ?? "")} |`),
    ].join("\n"),
    "`kubectl explain cachesite.spec` gives the same descriptions. The types below serve every kind.",
    "## duration",
    "`90s`, `1h30m`, `20 minutes`, `4 days 12 hours`, `never`, or a whole number of seconds.",
    "## size",
    "A Kubernetes quantity (`256Mi`, `1G`), a number with a word (`64mb`, `8 MB`), or a whole number of bytes. " +
      "The words are binary: `1 MB` is `1Mi`, while `1M` is a million.",
    ...[...titled].flatMap(([title, schema]) =>
      sections(schema, title).toSpliced(1, 0, cell(schema.description ?? "")),
    ),
  ];
  return `${blocks.join("\n\n")}\n`;
}
