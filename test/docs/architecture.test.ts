import { existsSync, readdirSync, readFileSync } from "node:fs";
import { stripTypeScriptTypes } from "node:module";
import { expect, test } from "vitest";
import { SIDECAR_LAYERS } from "../../oxlint.config.ts";
import { denial } from "../../sidecar/filters/refusals.ts";
import { ORIGIN_KINDS } from "../../sidecar/origin/kinds.ts";

const read = (path: string) => readFileSync(new URL(`../../${path}`, import.meta.url), "utf8");
const page = read("docs/architecture.md");
const diagram = /## The path of a request[^]*?```([^]*?)```/.exec(page)[1];

test("the page lists the sidecar's folders in the order that the linter enforces", () => {
  const table = page.slice(page.indexOf("## The sidecar's folders"), page.indexOf("## An edit"));
  const listed = [...table.matchAll(/^\| (`.*?`) +\|/gm)].flatMap(([, cell]) => cell.match(/\w+/g));
  const folders = readdirSync(new URL("../../sidecar", import.meta.url)).filter((name) => !name.includes("."));
  expect(listed).toEqual(SIDECAR_LAYERS);
  expect(listed.toSorted()).toEqual(folders.toSorted());
});

test.each(["requestFilterOrder", "responseFilterOrder"])("the diagram has the pipeline's %s", (list) => {
  const [body] = new RegExp(`function ${list}[^]*?\n}`).exec(read("sidecar/site/pipeline.ts"));
  const names = [...body.matchAll(/filters\.(\w+)/g)].map(([, name]) => name);
  expect(names.length).toBeGreaterThan(3);
  expect(diagram).toContain(` ${names.join(", ")}\n`);
});

test("the diagram has every kind of origin", () => {
  expect(diagram).toContain(`origins: ${Object.keys(ORIGIN_KINDS).join(", ")}\n`);
});

test("the example filter works", () => {
  const source = /```ts\n([^]*?)```/.exec(page)[1].replace(/^ *import .*$/gm, "");
  const queryLength = new Function("denial", `${stripTypeScriptTypes(source).replace("export", "return")}`)(denial);
  const short = { target: "/page?a=1" };
  expect(queryLength(undefined)).toBeUndefined();
  expect(queryLength(3)(short)).toBe(short);
  expect(queryLength(3)({ target: "/page?a=12" })).toMatchObject({ status: 414 });
});

test("the files that the page names exist", () => {
  const named = [...page.matchAll(/`([\w/-]+\/[\w-]+\.ts)`/g)].map(([, path]) => path);
  const exists = (path: string) => existsSync(new URL(`../../${path}`, import.meta.url));
  const toBeWritten = "sidecar/filters/query-length/query-length.ts";
  expect(named.filter((path) => !exists(path) && !exists(`sidecar/${path}`))).toEqual([toBeWritten]);
});
