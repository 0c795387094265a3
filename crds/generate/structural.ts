import { z } from "zod";

/** An OpenAPI v3 schema, as far as Kubernetes takes it. */
export interface StructuralSchema {
  type?: "object" | "array" | "string" | "integer" | "number" | "boolean";
  title?: string;
  description?: string;
  default?: unknown;
  enum?: unknown[];
  format?: string;
  pattern?: string;
  minimum?: number;
  maximum?: number;
  exclusiveMinimum?: boolean;
  exclusiveMaximum?: boolean;
  minLength?: number;
  maxLength?: number;
  minItems?: number;
  maxItems?: number;
  maxProperties?: number;
  required?: string[];
  properties?: Record<string, StructuralSchema>;
  additionalProperties?: StructuralSchema;
  items?: StructuralSchema;
  anyOf?: StructuralSchema[];
  "x-kubernetes-int-or-string"?: boolean;
  "x-kubernetes-preserve-unknown-fields"?: boolean;
  "x-kubernetes-validations"?: { rule: string; message: string; fieldPath?: string }[];
  /** `duration` or `size`. Only the reference shows it. */
  unit?: string;
}

type Emitted = Omit<StructuralSchema, "additionalProperties"> & { additionalProperties?: Emitted | boolean };

// What zod emits and the API server refuses. The sidecar's and the planner's own validation still applies it.
const UNSUPPORTED = ["propertyNames", "readOnly", "$schema"];

/** Kubernetes has one union, int-or-string, whose constraints stand beside each other. */
function intOrString({ anyOf = [], ...rest }: StructuralSchema, path: string): StructuralSchema {
  const types = anyOf.map(({ type }) => type);
  if (types.toSorted().join() !== "integer,string") {
    throw new Error(`${path}: a CRD has no union but integer-or-string; use an object with optional fields and a rule`);
  }
  const { type: _, ...constraints } = Object.assign({}, ...anyOf) as StructuralSchema;
  return {
    ...rest,
    "x-kubernetes-int-or-string": true,
    anyOf: [{ type: "integer" }, { type: "string" }],
    ...constraints,
  };
}

function restrict(emitted: Emitted, path: string): StructuralSchema {
  const { properties, additionalProperties: others, items, ...own } = emitted;
  if (["oneOf", "allOf", "$ref"].some((keyword) => keyword in own)) {
    throw new Error(`${path}: a CRD has no unions, intersections or recursion; use optional fields and a rule`);
  }
  const schema: StructuralSchema = own.anyOf ? intOrString(own, path) : own;
  for (const keyword of UNSUPPORTED) Reflect.deleteProperty(schema, keyword);
  if (schema.maximum === Number.MAX_SAFE_INTEGER) delete schema.maximum;
  if (schema.minimum === Number.MIN_SAFE_INTEGER) delete schema.minimum;
  if (!schema.type && !schema.anyOf) schema["x-kubernetes-preserve-unknown-fields"] = true;
  if (items) schema.items = restrict(items, `${path}[]`);
  if (properties && Object.keys(properties).length > 0) {
    schema.properties = Object.fromEntries(
      Object.entries(properties).map(([name, field]) => [name, restrict(field, `${path}.${name}`)]),
    );
  }
  if (typeof others === "object") {
    if (others.type || others.anyOf) schema.additionalProperties = restrict(others, `${path}.*`);
    else schema["x-kubernetes-preserve-unknown-fields"] = true;
  }
  return schema;
}

/** The structural schema for what `schema` accepts. `path` names it in errors. */
export function structuralSchema(schema: z.ZodType, path: string): StructuralSchema {
  const emitted = z.toJSONSchema(schema, {
    io: "input",
    target: "openapi-3.0",
    override: ({ zodSchema, jsonSchema }) => {
      // The API server runs CEL rules on a default as it is written, without the defaults of its fields.
      if (zodSchema instanceof z.ZodPrefault) jsonSchema.default = zodSchema.parse(undefined);
    },
  });
  return restrict(emitted as Emitted, path);
}

/** Every schema at or below this one, parents first, with its path. */
export function* walkSchema(
  schema: StructuralSchema,
  path: string,
): Generator<[path: string, schema: StructuralSchema]> {
  yield [path, schema];
  for (const [name, field] of Object.entries(schema.properties ?? {})) yield* walkSchema(field, `${path}.${name}`);
  if (schema.items) yield* walkSchema(schema.items, `${path}[]`);
  if (schema.additionalProperties) yield* walkSchema(schema.additionalProperties, `${path}.*`);
}
