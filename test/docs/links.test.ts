import { existsSync, globSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";

const ROOT = join(import.meta.dirname, "../..");
const proseOf = (file: string) => readFileSync(join(ROOT, file), "utf8").replace(/^```[^]*?^```/gm, "");

/** As GitHub makes them from headings. */
function anchorsOf(file: string) {
  const headings = [...proseOf(file).matchAll(/^#+ (.*)$/gm)];
  return headings.map(([, text]) =>
    text
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-"),
  );
}

test.each(globSync(["*.md", "docs/**/*.md", "examples/**/*.md"], { cwd: ROOT }))(
  "the links in %s lead somewhere",
  (file) => {
    const broken = [...proseOf(file).matchAll(/\]\((?!\w+:)([^)#]*)(?:#([^)]*))?\)/g)].filter(([, path, anchor]) => {
      const target = path ? join(dirname(file), path) : file;
      return !existsSync(join(ROOT, target)) || (anchor !== undefined && !anchorsOf(target).includes(anchor));
    });
    expect(broken.map(([link]) => link)).toEqual([]);
  },
);

test("the README lists every page", () => {
  const readme = proseOf("README.md");
  expect(globSync("docs/*.md", { cwd: ROOT }).filter((page) => !readme.includes(`(${page})`))).toEqual([]);
});
