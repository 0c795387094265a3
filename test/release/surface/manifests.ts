import { globSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { parse } from "yaml";
import type { Build } from "../builds.ts";
import { EVERY_VALUE, type Fact, factsOf } from "../facts.ts";

const chartFile = (build: Build, name: string) => join(build.root, "charts/spindrift", name);
const readYaml = (file: string) => parse(readFileSync(file, "utf8"));

/** The fields of an OpenAPI or JSON schema. That a field is optional is a fact too, so none can become required. */
function schemaFacts(path: string, schema): Fact[] {
  const { type, properties = {}, required = [], items, additionalProperties: values } = schema;
  const types = schema["x-kubernetes-int-or-string"] ? ["integer", "string"] : [type ?? "any"].flat();
  return [
    ...types.map((name) => `${path}: ${name}`),
    ...(schema.enum ?? []).map((value) => `${path} may be ${JSON.stringify(value)}`),
    ...factsOf(`${path} default`, schema.default, EVERY_VALUE),
    ...Object.entries(properties).flatMap(([name, field]) => [
      ...schemaFacts(`${path}.${name}`, field),
      ...(required.includes(name) ? [] : [`${path}.${name} is optional`]),
    ]),
    ...(items ? schemaFacts(`${path}[]`, items) : []),
    ...(typeof values === "object" ? schemaFacts(`${path}.*`, values) : []),
  ];
}

/** From the definitions in the chart, which `npm run check:generated` holds to the schemas in the sources. */
export function crdFacts(build: Build): Fact[] {
  return globSync(chartFile(build, "definitions/*.yaml")).flatMap((file) => {
    const { group, names, scope, versions } = readYaml(file).spec;
    return versions.flatMap(({ name, served, schema, subresources, additionalPrinterColumns: columns = [] }) => [
      ...factsOf(`${names.kind} ${group}/${name}`, { names, scope, served, subresources }, EVERY_VALUE),
      ...columns.map((column) => `${names.kind} column ${column.name} = ${column.jsonPath}`),
      ...schemaFacts(names.kind, schema.openAPIV3Schema),
    ]);
  });
}

export function chartFacts(build: Build): Fact[] {
  return [
    ...factsOf("default", readYaml(chartFile(build, "values.yaml")), EVERY_VALUE),
    ...schemaFacts("values", readYaml(chartFile(build, "values.schema.json"))),
  ];
}
