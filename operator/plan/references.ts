import type { DataReference } from "../../crds/fields/reference.ts";
import type { Fault } from "./fault.ts";
import { type Lookup, objectsName, type Resource } from "./resource.ts";

type Data = Record<string, Record<string, string>>;

export interface Gathered {
  secrets: Data;
  configMaps: Data;
  faults: Fault[];
}

/** Copies the keys that a resource refers to, and no others. */
export function gather(resource: Resource, references: DataReference[], lookup: Lookup): Gathered {
  const found = { Secret: new Map<string, Data[string]>(), ConfigMap: new Map<string, Data[string]>() };
  const faults: Fault[] = [];
  for (const reference of references) {
    const { kind, name, path } = reference;
    const result = resolve(resource, reference, lookup);
    if ("data" in result) found[kind].set(name, { ...found[kind].get(name), ...result.data });
    else faults.push({ ...result, path: ["spec", ...path] });
  }
  return { secrets: Object.fromEntries(found.Secret), configMaps: Object.fromEntries(found.ConfigMap), faults };
}

function resolve(
  resource: Resource,
  { kind, name, keys, validate: fault }: DataReference,
  lookup: Lookup,
): { data: Data[string] } | Omit<Fault, "path"> {
  if (name === objectsName(resource)) {
    return { reason: "InvalidSpec", message: `${name} is the name of the generated ${kind}; give yours another` };
  }
  const all = kind === "Secret" ? lookup.secret(name) : lookup.configMap(name);
  if (!all) return { reason: "ReferenceNotFound", message: notFound(kind, name, resource) };
  const missing = keys?.find((key) => !Object.hasOwn(all, key));
  if (missing !== undefined) {
    return { reason: "ReferenceNotFound", message: `${kind} ${name} has no key ${missing}; add it, or name another` };
  }
  const data = Object.fromEntries(Object.entries(all).filter(([key]) => keys?.includes(key) ?? true));
  const complaint = fault?.(data);
  return complaint ? { reason: "InvalidReference", message: `${kind} ${name}: ${complaint}` } : { data };
}

export function notFound(kind: string, name: string, { metadata }: Resource): string {
  return `there is no ${kind} ${name} in namespace ${metadata.namespace}; create it, or correct the name`;
}
