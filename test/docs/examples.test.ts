import { globSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { checkedResources } from "../../cli/check.ts";
import { parseDocuments } from "../../cli/files/documents.ts";

const ROOT = join(import.meta.dirname, "../..");
const OURS = /spindrift\.dev\/v|kind: "?(CacheSite|ReplicaPolicy|Redirector)\b/;
const inTree = (...patterns: string[]) => globSync(patterns, { cwd: ROOT }).toSorted();
const textOf = (file: string) => readFileSync(join(ROOT, file), "utf8");

/** Fenced YAML, and YAML that a shell example feeds to a command. Padded, so that a fault has the page's line. */
function blocksIn(file: string) {
  const text = textOf(file);
  const found = [
    ...text.matchAll(/^( *)```ya?ml\n([^]*?)^\1```/gm),
    ...text.matchAll(/^( *).*<<-? ?['"]?EOF['"]?.*\n(\1apiVersion:[^]*?)^\1EOF/gm),
  ];
  return found.map(({ 1: indent, 2: yaml, index }) => {
    const line = text.slice(0, index).split("\n").length;
    return { file, line, bytes: Buffer.from("\n".repeat(line) + yaml.replace(new RegExp(`^${indent}`, "gm"), "")) };
  });
}

const blocks = inTree("*.md", "docs/**/*.md", "examples/**/*.md", "charts/**/*.md").flatMap(blocksIn);
// An autoscaler names one of our kinds without being one, so only what stands at the margin counts.
const isResource = ({ bytes }) => new RegExp(`^(apiVersion: )?(${OURS.source})`, "m").test(String(bytes));

test.each(blocks.filter(isResource))("the resources at $file:$line pass check", ({ file, bytes }) => {
  const files = { sources: [{ file, bytes, inFolder: false }], errors: [] };
  expect(checkedResources({ filename: [file], namespace: "default", allowMissing: true }, files)).not.toEqual([]);
});

test("every other YAML block parses", () => {
  const others = blocks.filter((block) => !isResource(block));
  expect(others.flatMap(({ file, bytes }) => parseDocuments(file, bytes).errors)).toEqual([]);
});

const examples = [
  ...new Set(
    inTree("examples/**/*.{yaml,yml}")
      .filter((file) => OURS.test(textOf(file)))
      .map(dirname),
  ),
];

test.each(examples)("%s passes check, given its Secrets", (folder) => {
  const options = { filename: [join(ROOT, folder)], namespace: "default" };
  expect(checkedResources({ ...options, allowMissing: true })).not.toEqual([]);
  try {
    checkedResources(options);
  } catch (error) {
    for (const line of error.message.split("\n")) expect(line).toContain("there is no Secret");
  }
});

test("the search finds the examples", () => {
  expect(examples).toContain("examples/directory");
  expect(blocks.filter(isResource).map(({ file }) => file)).toContain("docs/command.md");
});
