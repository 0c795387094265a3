import assert from "node:assert/strict";
import { parseAllDocuments } from "yaml";
import { spindrift, yamlOf } from "../../harness/up.ts";
import type { Build } from "../builds.ts";
import { type Fact, factsOf, valuesOf } from "../facts.ts";
import { RESOURCES } from "./resources.ts";

/** The objects that a build's operator would make. */
export async function render({ command }: Build) {
  const { code, stdout, stderr } = await spindrift(["render", "-f", "-"], { command, input: yamlOf(RESOURCES) });
  assert.equal(code, 0, stderr);
  return parseAllDocuments(stdout, { version: "1.1" }).map((document) => document.toJS());
}

const NAMES = valuesOf("name", "claimName", "serviceAccountName", "args", "mountPath", "path", "port", "containerPort");

/** What others select or refer to by value. The template's hash may change, since it only starts a rollout. */
const isExactInObject = (path: string) =>
  NAMES(path) ||
  (/\.(labels|annotations|selector|matchLabels)\./.test(path) && !path.endsWith("spindrift.dev/template"));

/** The serial covers every field, so it changes when one is added. */
const isExactInConfig = (path: string) => path !== ".serial" && !path.endsWith(".warning");

export async function renderedFacts(build: Build): Promise<Fact[]> {
  return (await render(build)).flatMap((object) => {
    const { kind, metadata, data } = object;
    const config = data?.["config.json"] && JSON.parse(data["config.json"]);
    const facts = factsOf(kind, object, isExactInObject);
    return [
      `${kind} ${metadata.name}`,
      ...facts,
      ...factsOf(`config.json of ${metadata.name}`, config, isExactInConfig),
    ];
  });
}
