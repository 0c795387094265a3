import { distance } from "fastest-levenshtein";
import type { z } from "zod";
import { type StructuralSchema, structuralSchema, walkSchema } from "../../crds/generate/structural.ts";
import { type FieldPath, formatPath } from "../output.ts";

/** The choice that `word` was most likely meant to be, if any is close. */
export function closestMatch(word: string, choices: readonly string[]): string | undefined {
  const fold = (text: string): string => text.toLowerCase().replace(/[-_]/g, "");
  const folded = fold(word.slice(0, 100));
  const [best] = choices
    .map((choice) => ({ choice, edits: distance(folded, fold(choice)) }))
    .toSorted((a, b) => a.edits - b.edits);
  // Two swapped letters count as two edits.
  return best && best.edits <= Math.max(folded.length > 3 ? 2 : 1, folded.length / 3) ? best.choice : undefined;
}

export interface FieldIssue {
  path: FieldPath;
  message: string;
}

const TYPE_WORDS: Record<string, string> = {
  string: "text",
  number: "a number",
  int: "a whole number",
  boolean: "true or false",
  array: "a list",
  object: "a map of fields",
  record: "a map",
};

/** Never quotes the value, which may be a Secret's. */
function wrongType(expected: string, input: unknown): string {
  const wanted = TYPE_WORDS[expected] ?? expected;
  if (input === undefined) return `this field is required; give ${wanted}`;
  if (input === null) return `this item is empty; give ${wanted}, or remove it`;
  const found = Array.isArray(input) ? "array" : typeof input;
  if (found === "number" && expected === "int") return `give ${wanted}`;
  const mismatch = `give ${wanted}, not ${TYPE_WORDS[found]}`;
  if (expected === "array") return `${mismatch}; start each item with "- "`;
  if (expected === "string" && typeof input !== "object") return `${mismatch}; put it in quotes`;
  if (found === "string" && /^(true|false|[0-9.]+)$/.test(String(input))) return `${mismatch}; remove the quotes`;
  return mismatch;
}

function amount(origin: string, count: number | bigint): string {
  const unit = { array: " item", string: " character" }[origin];
  return unit ? `${count}${unit}${count === 1 ? "" : "s"}` : String(count);
}

/** Messages for the issues that a schema has none of its own for. */
function remedy(issue: z.core.$ZodRawIssue): string | undefined {
  switch (issue.code) {
    case "invalid_type":
      return wrongType(issue.expected, issue.input);
    case "invalid_value": {
      const choices = issue.values.map(String);
      const meant = closestMatch(String(issue.input), choices);
      return `write one of ${choices.join(", ")}${meant ? `; did you mean ${meant}?` : ""}`;
    }
    case "too_small":
      return `give ${issue.inclusive === false ? "more than" : "at least"} ${amount(issue.origin, issue.minimum)}`;
    case "too_big":
      return `give ${issue.inclusive === false ? "less than" : "at most"} ${amount(issue.origin, issue.maximum)}`;
    case "invalid_key":
      return issue.issues[0]?.message;
    default:
      return undefined;
  }
}

function unknownField(root: StructuralSchema, parentPath: FieldPath, name: string): string {
  const parent = parentPath.reduce<StructuralSchema | undefined>(
    (schema, step) => schema?.items ?? schema?.additionalProperties ?? schema?.properties?.[String(step)],
    root,
  );
  const known = Object.keys(parent?.properties ?? {});
  const meant = closestMatch(name, known);
  if (meant) return `there is no such field; did you mean ${meant}?`;

  // A field at the wrong indentation belongs to an object above or below this one.
  const here = formatPath(parentPath).replace(/\[\d+\]/g, "[]");
  const home = [...walkSchema(root, "")]
    .filter(([, { properties = {} }]) => Object.hasOwn(properties, name))
    .map(([path]) => path.slice(1))
    .filter((path) => path.startsWith(here) || here.startsWith(path))
    .toSorted((a, b) => Math.abs(a.length - here.length) - Math.abs(b.length - here.length))[0];
  if (home !== undefined) return `there is no such field here; it belongs ${home ? `under ${home}` : "at the top"}`;
  return `there is no such field; the fields here are ${known.join(", ")}`;
}

/** All that keeps `schema` from accepting `value`, each with what to do about it. */
export function schemaIssues(value: unknown, schema: z.ZodType): FieldIssue[] {
  const { error } = schema.safeParse(value, { error: remedy });
  if (!error) return [];
  const root = structuralSchema(schema, "");
  return error.issues.flatMap((issue) =>
    issue.code === "unrecognized_keys"
      ? issue.keys.map((key) => ({ path: [...issue.path, key], message: unknownField(root, issue.path, key) }))
      : [{ path: issue.path, message: issue.message }],
  );
}
