import { globSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";

const ROOT = join(import.meta.dirname, "../..");

test("no name is exported by two of the source's files", () => {
  const exported = globSync("{cli,crds,operator,sidecar}/**/*.ts", { cwd: ROOT }).flatMap((file) => {
    const text = readFileSync(join(ROOT, file), "utf8");
    const found = text.matchAll(/^export (?:abstract |async )?(?:function\*?|const|class|interface|type) (\w+)/gm);
    return [...new Set(Array.from(found, ([, name]) => name))].map((name) => ({ name, file }));
  });
  expect(exported.length).toBeGreaterThan(1000);
  expect([...Map.groupBy(exported, ({ name }) => name).values()].filter((files) => files.length > 1)).toEqual([]);
});
