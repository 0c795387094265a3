import { type CustomKind, GROUP, VERSION } from "../kinds.ts";
import { type StructuralSchema, structuralSchema, walkSchema } from "./structural.ts";

function forApiServer(schema: StructuralSchema): StructuralSchema {
  for (const [, field] of walkSchema(schema, "")) {
    delete field.unit;
    delete field.title;
  }
  return schema;
}

function resourceSchema({ kind, spec, status, nameRule }: CustomKind): StructuralSchema {
  const specSchema = forApiServer(structuralSchema(spec, `${kind}.spec`));
  const empty = spec.safeParse({});
  return {
    type: "object",
    description: spec.description,
    ...(!empty.success && { required: ["spec"] }),
    properties: {
      apiVersion: { type: "string" },
      kind: { type: "string" },
      metadata: { type: "object" },
      spec: { ...specSchema, ...(empty.success && { default: empty.data }) },
      status: forApiServer(structuralSchema(status, `${kind}.status`)),
    },
    ...(nameRule && {
      "x-kubernetes-validations": [
        { rule: `self.metadata.name.matches('${nameRule.pattern.source}')`, message: nameRule.message },
      ],
    }),
  };
}

/** The CustomResourceDefinition of a kind. */
export function definitionOf(kind: CustomKind, annotations?: Record<string, string>): Record<string, unknown> {
  const scale = {
    specReplicasPath: ".spec.replicas",
    statusReplicasPath: ".status.replicas",
    labelSelectorPath: ".status.selector",
  };
  return {
    apiVersion: "apiextensions.k8s.io/v1",
    kind: "CustomResourceDefinition",
    metadata: { name: `${kind.plural}.${GROUP}`, labels: { "app.kubernetes.io/name": "spindrift" }, annotations },
    spec: {
      group: GROUP,
      scope: "Namespaced",
      names: {
        kind: kind.kind,
        listKind: `${kind.kind}List`,
        plural: kind.plural,
        singular: kind.kind.toLowerCase(),
        shortNames: kind.shortNames,
        categories: ["spindrift"],
      },
      versions: [
        {
          name: VERSION,
          served: true,
          storage: true,
          subresources: { status: {}, ...(kind.scalable && { scale }) },
          additionalPrinterColumns: kind.columns,
          schema: { openAPIV3Schema: resourceSchema(kind) },
        },
      ],
    },
  };
}
