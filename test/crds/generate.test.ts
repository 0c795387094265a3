import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { RE2JS } from "re2js";
import { describe, expect, test } from "vitest";
import { parse } from "yaml";
import { z } from "zod";
import { withRules } from "../../crds/fields/rule.ts";
import { duration } from "../../crds/fields/units.ts";
import { generatedFiles } from "../../crds/generate/files.ts";
import { structuralSchema, walkSchema } from "../../crds/generate/structural.ts";
import { kinds } from "../../crds/kinds.ts";
import { scratchFolder, spindrift } from "../harness/up.ts";

const files = generatedFiles();

describe("a zod schema becomes a structural one", () => {
  const convert = (schema) => structuralSchema(schema, "spec");

  test("a duration is int-or-string, with its pattern and bounds beside it", () => {
    expect(convert(duration.default("10s"))).toMatchObject({
      "x-kubernetes-int-or-string": true,
      anyOf: [{ type: "integer" }, { type: "string" }],
      default: "10s",
      minimum: 0,
      maxLength: 64,
      pattern: expect.stringContaining("never"),
    });
  });

  test("an object's default holds its fields' defaults, which its rules need", () => {
    const rule = { cel: "self.low < 5", isValid: ({ low }) => low < 5, message: "lower it", field: "low" };
    expect(convert(withRules(z.strictObject({ low: z.int().default(1) }), rule).prefault({}))).toEqual({
      type: "object",
      default: { low: 1 },
      properties: { low: { type: "integer", default: 1 } },
      "x-kubernetes-validations": [{ rule: "self.low < 5", message: "lower it", fieldPath: ".low" }],
    });
  });

  test("a loose object keeps unknown fields", () => {
    expect(convert(z.looseObject({}))).toEqual({ type: "object", "x-kubernetes-preserve-unknown-fields": true });
  });

  test("a union that Kubernetes lacks is refused by name", () => {
    expect(() => convert(z.object({ a: z.union([z.string(), z.boolean()]) }))).toThrow("spec.a: a CRD has no union");
  });
});

describe.each(Object.values(kinds))("$kind", ({ kind, plural, columns, scalable }) => {
  const [version] = parse(files.get(`crds/yaml/${plural}.yaml`), { version: "1.1" }).spec.versions;
  const { spec, status } = version.schema.openAPIV3Schema.properties;
  const fields = [...walkSchema(spec, "spec"), ...walkSchema(status, "status")];
  const where = (holds) => fields.filter(([, schema]) => holds(schema)).map(([path]) => path);

  test("every list, map and string has a bound", () => {
    expect(where((field) => field.type === "array" && !field.maxItems)).toEqual([]);
    expect(where((field) => field.additionalProperties && !field.maxProperties)).toEqual([]);
    expect(where((field) => field.type === "string" && !field.enum && !field.maxLength)).toEqual([]);
  });

  test("every field is described", () => {
    const undescribed = fields.filter(([path, { description }]) => !description && !/[\]*]$/.test(path));
    expect(undescribed.map(([path]) => path)).toEqual([]);
  });

  test("no enum value is a YAML 1.1 boolean", () => {
    expect(where((field) => field.enum?.some((value) => /^(y|n|yes|no|on|off)$/i.test(value)))).toEqual([]);
  });

  test("every pattern is one that the API server's RE2 takes", () => {
    const patterns = fields.flatMap(([, { pattern }]) => pattern ?? []);
    expect(patterns.map((pattern) => RE2JS.compile(pattern).pattern())).toEqual(patterns);
  });

  test("columns and the scale subresource name fields that exist", () => {
    const named = [...columns.map(({ jsonPath }) => jsonPath), ...Object.values(version.subresources.scale ?? {})];
    const paths = named
      .map((path) => path.slice(1).replace(/\[.*\]/, "[]"))
      .filter((path) => !path.startsWith("metadata"));
    expect(fields.map(([path]) => path)).toEqual(expect.arrayContaining(paths));
    expect("scale" in version.subresources).toBe(scalable);
  });

  test("the reference has a row for every field of the spec", () => {
    const page =
      [...files].find(([, text]) => text.includes(`\n# ${kind}\n`))[1] + files.get("docs/reference/README.md");
    const names = [...walkSchema(spec, "spec")].flatMap(([, { properties = {} }]) => Object.keys(properties));
    expect(names.filter((name) => !page.includes(`\n| \`${name}\` |`))).toEqual([]);
  });
});

test("--check finds a changed file and a left-over one, and changes neither", async () => {
  using root = scratchFolder(Object.fromEntries(files));
  const command = [process.execPath, join(import.meta.dirname, "../../crds/generate/main.ts"), "--root", root.path];
  const changed = join(root.path, "crds/yaml/cachesites.yaml");
  writeFileSync(changed, "edited");
  root.write("docs/reference/old.md", "");

  const { code, stderr } = await spindrift(["--check"], { command });
  expect(code).toBe(1);
  expect(stderr.match(/^\S+/gm)).toEqual(["crds/yaml/cachesites.yaml", "docs/reference/old.md"]);
  expect(readFileSync(changed, "utf8")).toBe("edited");

  await spindrift([], { command });
  expect(await spindrift(["--check"], { command })).toMatchObject({ code: 0, stderr: "" });
});
