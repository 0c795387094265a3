import type { DataReference } from "../../crds/fields/reference.ts";
import type { FieldError } from "./field-error.ts";
import { objectsName, type PoolResource, type ReferenceLookup } from "./resource.ts";

type Data = Record<string, Record<string, string>>;

export interface ReferencedData {
  secrets: Data;
  configMaps: Data;
  errors: FieldError[];
}

/** Copies the keys that a resource refers to, and no others. */
export function resolveReferences(
  resource: PoolResource,
  references: DataReference[],
  lookup: ReferenceLookup,
): ReferencedData {
  const found = { Secret: new Map<string, Data[string]>(), ConfigMap: new Map<string, Data[string]>() };
  const errors: FieldError[] = [];
  for (const reference of references) {
    const { kind, name, path } = reference;
    const result = resolve(resource, reference, lookup);
    if ("data" in result) found[kind].set(name, { ...found[kind].get(name), ...result.data });
    else errors.push({ ...result, path: ["spec", ...path] });
  }
  return { secrets: Object.fromEntries(found.Secret), configMaps: Object.fromEntries(found.ConfigMap), errors };
}

function resolve(
  resource: PoolResource,
  { kind, name, keys, validate: error }: DataReference,
  lookup: ReferenceLookup,
): { data: Data[string] } | Omit<FieldError, "path"> {
  if (name === objectsName(resource)) {
    return { reason: "InvalidSpec", message: `${name} is the name of the generated ${kind}; give yours another` };
  }
  const all = kind === "Secret" ? lookup.secret(name) : lookup.configMap(name);
  if (!all) return notFound(kind, name, resource);
  const missing = keys?.find((key) => !Object.hasOwn(all, key));
  if (missing !== undefined) {
    return { reason: "ReferenceNotFound", message: `${kind} ${name} has no key ${missing}; add it, or name another` };
  }
  const data = Object.fromEntries(Object.entries(all).filter(([key]) => keys?.includes(key) ?? true));
  const problem = error?.(data);
  return problem ? { reason: "InvalidReference", message: `${kind} ${name}: ${problem}` } : { data };
}

export function notFound(kind: string, name: string, { metadata }: PoolResource): Omit<FieldError, "path"> {
  const message = `there is no ${kind} ${name} in namespace ${metadata.namespace}; create it, or correct the name`;
  return { reason: "ReferenceNotFound", message };
}
