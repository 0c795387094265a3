import {
  type Document,
  isAlias,
  isMap,
  isNode,
  isScalar,
  isSeq,
  LineCounter,
  type Pair,
  parseAllDocuments,
  type ScalarTag,
  visit,
  type YAMLError,
} from "yaml";
import type { Diagnostic, FieldPath, FileLocation } from "../output.ts";
import { decodeText } from "./sources.ts";

/** One YAML document, or one item of a list. */
export interface YamlDocument {
  value: unknown;
  /** Where a field is written, or else the nearest field above it that is. */
  locationOf(path: FieldPath): FileLocation;
}

function scalar(type: string, test: RegExp, resolve: (text: string) => unknown): ScalarTag {
  return { tag: `tag:yaml.org,2002:${type}`, default: true, test, resolve };
}

// What kubectl reads beyond YAML 1.2. The library's own 1.1 schema goes further, and takes `.` and `12:30` for numbers.
const KUBECTL_SCALARS = [
  scalar("bool", /^(y|Y|yes|Yes|YES|on|On|ON)$/, () => true),
  scalar("bool", /^(n|N|no|No|NO|off|Off|OFF)$/, () => false),
  scalar("int", /^0[0-7]+$/, (text) => parseInt(text, 8)),
  scalar("int", /^[1-9][0-9]*(_[0-9]+)+$/, (text) => Number(text.replaceAll("_", ""))),
];

// Text that was copied from a web page has these, and they look like any other space.
const SPECIAL_SPACE = /[\u00a0\u2000-\u200b\u3000]/;
const PLAIN_SPACES = "this line has no-break or other special spaces; use plain ones";
const QUOTE_IT = "put the value in quotes";
const SYNTAX_REMEDIES: Partial<Record<YAMLError["code"], string>> = {
  TAB_AS_INDENT: "indent with spaces; YAML takes no tabs there",
  DUPLICATE_KEY: "this field is given twice; remove one, or put --- between two resources",
  BLOCK_AS_IMPLICIT_KEY: `check the indentation here and on the next line; if a value holds ": ", ${QUOTE_IT}`,
};

function pairOf(document: Document, node: unknown, name: PropertyKey): Pair | undefined {
  const target = isAlias(node) ? node.resolve(document) : node;
  if (isSeq(target)) return target.items.map((merged) => pairOf(document, merged, name)).find(Boolean);
  if (!isMap(target)) return undefined;
  const named = (text: PropertyKey): Pair | undefined =>
    target.items.find(({ key }) => isScalar(key) && key.source === text);
  return named(name) ?? pairOf(document, named("<<")?.value, name);
}

function offsetOf(document: Document, path: FieldPath): number {
  let node: unknown = document.contents;
  let offset = document.contents?.range?.[0] ?? 0;
  for (const step of path) {
    if (isAlias(node)) node = node.resolve(document);
    const pair = isSeq(node) ? undefined : pairOf(document, node, step);
    node = isSeq(node) ? node.items[Number(step)] : pair?.value;
    const written = pair?.key ?? node;
    if (!isNode(written)) break;
    offset = written.range?.[0] ?? offset;
  }
  return offset;
}

function syntaxError(document: Document, text: string): { offset: number; message: string } | undefined {
  // Later errors mostly follow from the first. An unknown tag (`!secret x`) is only a warning to the library.
  const error = document.errors[0] ?? document.warnings.find(({ code }) => code === "TAG_RESOLVE_FAILED");
  if (error && SPECIAL_SPACE.test(text.slice(text.lastIndexOf("\n", error.pos[0]) + 1).split("\n", 1)[0]!)) {
    return { offset: error.pos[0], message: PLAIN_SPACES };
  }
  if (error) return { offset: error.pos[0], message: SYNTAX_REMEDIES[error.code] ?? `not YAML: ${error.message}` };
  let found: { offset: number; message: string } | undefined;
  visit(document, (role, node, ancestors) => {
    if (!isNode(node)) return;
    const message = isAlias(node) ? aliasError(node.resolve(document), ancestors) : role === "key" && keyError(node);
    if (message) found ??= { offset: node.range?.[0] ?? 0, message };
  });
  return found;
}

function aliasError(target: unknown, ancestors: readonly unknown[]): string | undefined {
  if (!target) return `* starts an alias, and no anchor above has that name; ${QUOTE_IT}`;
  return ancestors.includes(target) ? "an alias cannot stand inside its own anchor" : undefined;
}

function keyError(key: unknown): string | undefined {
  if (!isScalar(key)) return "a field's name must be text; if this is a template, render it first";
  return SPECIAL_SPACE.test(key.source ?? "") ? PLAIN_SPACES : undefined;
}

/** The API server treats a field that is null, such as `hosts:` with nothing after it, as absent. */
function withoutNulls(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(withoutNulls);
  if (typeof value !== "object" || value === null) return value;
  const kept = Object.entries(value).filter(([, field]) => field !== null);
  return Object.fromEntries(kept.map(([name, field]) => [name, withoutNulls(field)]));
}

/** Reads YAML or JSON as kubectl would. Empty documents are left out. */
export function parseDocuments(file: string, bytes: Buffer): { documents: YamlDocument[]; errors: Diagnostic[] } {
  const decoded = decodeText(bytes);
  if (!("text" in decoded)) return { documents: [], errors: [{ file, ...decoded }] };

  const lineCounter = new LineCounter();
  const locationAt = (offset: number): FileLocation => {
    const { line, col } = lineCounter.linePos(offset);
    return { file, line, column: col };
  };
  const documents: YamlDocument[] = [];
  const errors: Diagnostic[] = [];
  // A pretty error would quote the lines around it, and those may be a Secret's.
  const options = { lineCounter, merge: true, prettyErrors: false, logLevel: "error" } as const;
  for (const document of parseAllDocuments(decoded.text, {
    ...options,
    customTags: (tags) => [...KUBECTL_SCALARS, ...tags],
  })) {
    const locationOf = (path: FieldPath): FileLocation => locationAt(offsetOf(document, path));
    try {
      const error = syntaxError(document, decoded.text);
      const value = error ? null : withoutNulls(document.toJS({ maxAliasCount: 10_000 }));
      if (error) errors.push({ ...locationAt(error.offset), message: error.message });
      if (value !== null) documents.push({ value, locationOf });
    } catch (error) {
      errors.push({ ...locationOf([]), message: `not YAML: ${(error as Error).message}` });
    }
  }
  return { documents, errors };
}
