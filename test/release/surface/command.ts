import assert from "node:assert/strict";
import { spindrift } from "../../harness/up.ts";
import type { Build } from "../builds.ts";
import type { Fact } from "../facts.ts";

/** The items that `--help` lists, each with its term and with its description on one line. */
async function helpOf({ command }: Build, ...args: string[]) {
  const { code, stdout, stderr } = await spindrift([...args, "--help"], { command });
  assert.equal(code, 0, stderr);
  const lines = stdout.replaceAll(/\n {3,}/g, " ").matchAll(/^ {2}(\S.*?)(?: {2,}(.*))?$/gm);
  return Array.from(lines, ([, term, description = ""]) => ({ term, description }));
}

function itemFacts(command: string, { term, description }, index: number, version: string): Fact[] {
  const value = term.includes("...>") ? " VALUE..." : term.includes("<") ? " VALUE" : "";
  const spellings = term.startsWith("-") ? term.match(/(?<![\w<:])--?[\w-]+/g) : [`ARGUMENT-${index + 1}`];
  const choices = /choices: ((?:"[^"]*"(?:, )?)+)/.exec(description)?.[1].match(/"[^"]*"/g) ?? [];
  const fallback = /default: ("[^"]*")\)/.exec(description)?.[1].replace(version, "VERSION");
  return spellings.flatMap((spelling) => [
    `${command} ${spelling}${value}`,
    ...choices.map((choice) => `${command} ${spelling} may be ${choice}`),
    ...(fallback ? [`${command} ${spelling} default = ${fallback}`] : []),
  ]);
}

/** Every command, with its arguments and flags and their choices and defaults. */
export async function commandFacts(build: Build): Promise<Fact[]> {
  const [flags, commands] = [[], []];
  for (const item of await helpOf(build)) (item.term.startsWith("-") ? flags : commands).push(item);
  const names = commands.map(({ term }) => term.split(" ")[0]).filter((name) => name !== "help");
  const helps = await Promise.all(names.map(async (name) => [`spindrift ${name}`, await helpOf(build, name)]));
  return [["spindrift", flags], ...helps].flatMap(([command, items]) => [
    command,
    ...items.flatMap((item, index) => itemFacts(command, item, index, build.version)),
  ]);
}
