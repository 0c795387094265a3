import { z } from "zod";
import { objectName } from "../../crds/fields/reference.ts";
import { API_VERSION, type CustomKindName, GROUP, kinds } from "../../crds/kinds.ts";
import { isRecord } from "../../operator/plan/json.ts";
import type { Diagnostic, FieldPath } from "../output.ts";
import { parseDocuments, type YamlDocument } from "./documents.ts";
import type { InputFile } from "./sources.ts";
import { closestMatch, type FieldIssue, schemaIssues } from "./validate.ts";

/** A resource of one of our kinds, a Secret or a ConfigMap, as it stands in a file. */
export interface Manifest {
  kind: CustomKindName | "Secret" | "ConfigMap";
  name: string;
  namespace: string;
  file: string;
  body: Record<string, unknown>;
  /** What its schema finds wrong with it. */
  errors: Diagnostic[];
  locate(issue: FieldIssue): Diagnostic;
}

const text = z.record(z.string(), z.string());
const base64 = z.record(
  z.string(),
  z.string().regex(/^([\r\n]*[A-Za-z0-9+/])*=?=?[\r\n]*$/, "this is not base64; encode it, or put it under stringData"),
);

export const namespaceName = z
  .string()
  .regex(/^[a-z0-9]([-a-z0-9]{0,61}[a-z0-9])?$/, "a namespace takes up to 63 lower-case letters, digits and -");

const SERVER_METADATA =
  `annotations creationTimestamp deletionGracePeriodSeconds deletionTimestamp finalizers generateName
  generation labels managedFields ownerReferences resourceVersion selfLink uid`.split(/\s+/);
const metadata = z.strictObject({
  name: objectName,
  namespace: namespaceName.optional(),
  ...Object.fromEntries(SERVER_METADATA.map((field) => [field, z.unknown().optional()])),
});

const envelope = z.strictObject({ apiVersion: z.string(), kind: z.string(), metadata, status: z.unknown().optional() });
const dataObject = envelope.extend({ immutable: z.boolean().optional() });
const customResource = ({ spec }: { spec: z.ZodType }): z.ZodType => envelope.extend({ spec });

const SCHEMAS: Record<Manifest["kind"], z.ZodType> = {
  CacheSite: customResource(kinds.CacheSite),
  ReplicaPolicy: customResource(kinds.ReplicaPolicy),
  Redirector: customResource(kinds.Redirector),
  Secret: dataObject.extend({ type: z.string().optional(), data: base64.optional(), stringData: text.optional() }),
  ConfigMap: dataObject.extend({ data: text.optional(), binaryData: base64.optional() }),
};

/** The items of a `List`, of a typed list as the API server gives it, or of a JSON array. */
function itemsOf(document: YamlDocument): YamlDocument[] {
  const { value } = document;
  const isList = isRecord(value) && String(value.kind).endsWith("List") && Array.isArray(value.items ?? []);
  if (!isList && !Array.isArray(value)) return [document];
  const below: FieldPath = isList ? ["items"] : [];
  const implied = isList &&
    value.kind !== "List" && { apiVersion: value.apiVersion, kind: String(value.kind).slice(0, -4) };
  return ((isList ? (value.items ?? []) : value) as unknown[]).flatMap((item, index) =>
    itemsOf({
      value: implied && isRecord(item) ? { ...implied, ...item } : item,
      locationOf: (path) => document.locationOf([...below, index, ...path]),
    }),
  );
}

/** Undefined: it is some other program's, and is passed over. */
function identify(value: unknown, inFolder: boolean): Manifest["kind"] | FieldIssue | undefined {
  const { apiVersion, kind, spec } = isRecord(value) ? value : ({} as Record<string, unknown>);
  const names = Object.keys(kinds);
  if (kind === "Secret" || kind === "ConfigMap") return (apiVersion ?? "v1") === "v1" ? kind : undefined;
  if (names.includes(kind as string)) {
    return apiVersion === API_VERSION
      ? (kind as CustomKindName)
      : { path: ["apiVersion"], message: `write ${API_VERSION}` };
  }
  if (String(apiVersion).startsWith(GROUP)) {
    const meant = closestMatch(String(kind), names);
    return { path: ["kind"], message: `write one of ${names.join(", ")}${meant ? `; did you mean ${meant}?` : ""}` };
  }
  if (apiVersion !== undefined && kind !== undefined) return undefined;
  if (inFolder && apiVersion === undefined && spec === undefined) return undefined;
  return { path: [], message: "this is not a Kubernetes resource; give it an apiVersion and a kind" };
}

function manifestOf(kind: Manifest["kind"], { value, locationOf }: YamlDocument, fallbackNamespace: string): Manifest {
  const body: Manifest["body"] = { ...(kind in kinds && { spec: {} }), metadata: {}, ...(value as object) };
  const { name = "", namespace = fallbackNamespace } = body.metadata as { name?: unknown; namespace?: unknown };
  const locate = (issue: FieldIssue): Diagnostic => ({
    ...locationOf(issue.path),
    resource: `${kind} ${String(name)}`.trim(),
    ...issue,
  });
  const errors = schemaIssues(body, SCHEMAS[kind]).map(locate);
  return { kind, name: String(name), namespace: String(namespace), file: locationOf([]).file, body, errors, locate };
}

/** The resources in the files. `errors` holds what belongs to no one resource. */
export function readManifests(
  sources: InputFile[],
  namespace: string,
): { manifests: Manifest[]; errors: Diagnostic[] } {
  const manifests: Manifest[] = [];
  const errors: Diagnostic[] = [];
  for (const { file, bytes, inFolder } of sources) {
    const parsed = parseDocuments(file, bytes);
    errors.push(...parsed.errors);
    for (const document of parsed.documents.flatMap(itemsOf)) {
      const kind = identify(document.value, inFolder);
      if (typeof kind === "string") manifests.push(manifestOf(kind, document, namespace));
      else if (kind) errors.push({ ...document.locationOf(kind.path), ...kind });
    }
  }
  return { manifests, errors };
}
