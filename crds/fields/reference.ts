import { z } from "zod";
import { textMatching } from "./rule.ts";

export const objectName = textMatching(
  253,
  /^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$/,
  "a name takes lower-case letters, digits, - and .",
);

const dataKey = textMatching(253, /^[-._a-zA-Z0-9]+$/, "a key takes letters, digits, -, _ and .");

/** Something that a resource needs from a Secret or a ConfigMap in its namespace. */
export interface DataReference {
  kind: "Secret" | "ConfigMap";
  name: string;
  /** Absent: every key. */
  keys?: string[];
  /** Where the resource names it, below `spec`. */
  path: (string | number)[];
  /** Says what is wrong with the referenced data, without quoting it. */
  validate?: (data: Record<string, string>) => string | undefined;
}

type Resolver = (value: never) => Omit<DataReference, "path">;
const resolvers = z.registry<{ resolve: Resolver }>();

/** Marks a schema as a reference, so that the planner brings what it names to the sidecar. */
export function refersTo<Schema extends z.ZodType>(
  schema: Schema,
  resolve: (value: z.output<Schema>) => Omit<DataReference, "path">,
): Schema {
  resolvers.add(schema, { resolve });
  return schema;
}

export interface KeyRef {
  name: string;
  key: string;
}

/** One key of a Secret or a ConfigMap. `validate` says what is wrong with its value. */
export function keyRef(
  kind: DataReference["kind"],
  validate?: (value: string) => string | undefined,
): z.ZodType<KeyRef, KeyRef> {
  const schema = z.strictObject({
    name: objectName.describe(`The ${kind}'s name, in this namespace.`),
    key: dataKey.describe(`The key in that ${kind}.`),
  });
  return refersTo(schema, ({ name, key }) => ({
    kind,
    name,
    keys: [key],
    validate: (data) => validate?.(data[key] ?? ""),
  }));
}

/** Every reference in a value that `schema` has accepted. */
export function referencesIn(
  schema: z.core.$ZodType,
  value: unknown,
  path: DataReference["path"] = [],
): DataReference[] {
  if (value === undefined) return [];
  const resolver = resolvers.get(schema);
  if (resolver) return [{ ...(resolver.resolve as Resolver)(value as never), path }];
  if (schema instanceof z.ZodObject) {
    return Object.entries(schema.shape).flatMap(([key, field]) =>
      referencesIn(field, (value as Record<string, unknown>)[key], [...path, key]),
    );
  }
  if (schema instanceof z.ZodArray) {
    return (value as unknown[]).flatMap((item, index) => referencesIn(schema.element, item, [...path, index]));
  }
  const isWrapper =
    schema instanceof z.ZodOptional || schema instanceof z.ZodDefault || schema instanceof z.ZodPrefault;
  return isWrapper ? referencesIn(schema.unwrap(), value, path) : [];
}
