import { globSync, readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { parseAllDocuments } from "yaml";
import { kubectl, run } from "./harness/kubectl.ts";
import { site, useStage } from "./harness/stage.ts";

const { namespace } = useStage("definitions");

/** What the server would store of the resources, with its defaults filled in. */
const rehearse = (...resources: object[]) =>
  run(
    "kubectl",
    ["create", "--namespace", namespace.name, "--dry-run=server", "--output=json", "--filename=-"],
    resources.map((resource) => JSON.stringify(resource)).join("\n"),
  );

function resourcesIn(file: string) {
  const text = readFileSync(file, "utf8");
  const blocks = file.endsWith(".md")
    ? Array.from(text.matchAll(/^```yaml\n([^]*?)^```/gm), ([, yaml]) => yaml)
    : [text];
  return blocks
    .flatMap((yaml) => parseAllDocuments(yaml))
    .map((document) => document.toJS())
    .filter((resource) => resource?.apiVersion?.startsWith("spindrift.dev/"))
    .map((resource) => ({ ...resource, metadata: { name: resource.metadata.name } }));
}

// `spindrift check` judges by the schema in code, and the server by the OpenAPI and CEL that are generated from it.
test("the API server accepts every resource in the examples and the manual", async () => {
  const resources = globSync(["examples/**/*.yaml", "docs/*.md", "README.md"]).flatMap(resourcesIn);
  expect(resources.length).toBeGreaterThan(20);
  expect((await rehearse(...resources)).match(/"apiVersion": "spindrift\.dev/g)).toHaveLength(resources.length);
});

test("the server fills in the defaults, and kubectl explains a field", async () => {
  const { spec } = JSON.parse(await rehearse(site("smallest")));
  expect(spec).toMatchObject({ replicas: 1, store: { memory: "256Mi" }, listeners: [{ name: "http", port: 8080 }] });
  expect(await kubectl("explain", "cachesite.spec.replicas")).toContain("How many replicas run");
});
