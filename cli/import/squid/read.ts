import { resolve } from "node:path";
import type { ImportJob } from "../directives.ts";
import { includeChain, logicalLines, UNREAD } from "../files.ts";
import { type Directive, ImportError, type ImportReport } from "../report.ts";

const MAX_DEPTH = 16;
/** Quotes are kept: in an ACL they make a file's name of a value. */
const TOKEN = /parameters\("[^"]*"\)|"(?:[^"\\]|\\.)*"(?!\S)|#.*|\S+/g;
const MACROS: Record<string, string> = { process_number: "1", process_name: "squid", service_name: "squid" };

export const unquoted = (token: string): string =>
  /^".*"$/.test(token) ? token.slice(1, -1).replace(/\\(["\\])/g, "$1") : token;

function evaluate(args: string[]): boolean {
  const [, left, right] = /^(-?\d+) ?= ?(-?\d+)$/.exec(args.join(" ")) ?? [];
  if (left === undefined && !/^(true|false)$/i.test(args.join(" ")))
    throw new ImportError("its condition cannot be read");
  return left === undefined ? args[0]!.toLowerCase() === "true" : Number(left) === Number(right);
}

/** The directives that Squid would act on, with the included files in their places. */
export function readSquid({ file: mainFile, text: mainText, files, report }: ImportJob): Directive[] {
  const found: Directive[] = [];

  function orGap(directive: Directive, read: () => void): void {
    try {
      read();
    } catch (error) {
      if (!(error instanceof ImportError)) throw error;
      report.closed(directive, `${error.message}; it may hide access rules, so requests that get this far are denied`);
      found.push({ ...directive, key: UNREAD });
    }
  }

  function include(directive: Directive, pattern: string, above: string[]): void {
    for (const path of files.expand(pattern)) {
      orGap(directive, () => {
        const chain = includeChain(above, path, MAX_DEPTH);
        readFile(path, files.read(path), chain);
      });
    }
  }

  function readFile(file: string, text: string, above: string[]): void {
    const branches: boolean[] = [];
    for (const { line, text: written } of logicalLines(text)) {
      const expanded = written.replace(/\$\{(process_number|process_name|service_name)\}/g, (_, name) => MACROS[name]!);
      const [name = "", ...args] = expanded.match(TOKEN)!.filter((token) => !token.startsWith("#"));
      const directive = { file, line, name, key: name.toLowerCase(), args };
      if (name === "") continue;
      if (directive.key === "if") {
        branches.push(false);
        orGap(directive, () => void branches.splice(-1, 1, evaluate(args)));
      } else if (["else", "endif"].includes(directive.key)) {
        if (branches.length === 0) throw new ImportError(`${file}:${line} has ${name} with no if`);
        const taken = branches.pop();
        if (directive.key === "else") branches.push(!taken);
      } else if (branches.includes(false)) report.notNeeded(directive, "it is in a branch that is not taken");
      else if (directive.key !== "include") found.push(directive);
      else for (const pattern of args) orGap(directive, () => include(directive, unquoted(pattern), above));
    }
    if (branches.length > 0) throw new ImportError(`${file} has an if with no endif`);
  }

  readFile(mainFile, mainText, [resolve(mainFile)]);
  return found;
}

/** The `name` and `name=value` words at the end of a directive. Those that nobody asks for are reported. */
export class SquidOptions {
  readonly #values = new Map<string, string>();
  readonly #asked = new Set<string>();

  constructor(args: string[]) {
    for (const arg of args) {
      const [name = "", ...value] = arg.split("=");
      this.#values.set(name.toLowerCase(), value.join("="));
    }
  }

  /** The value under any of these spellings: empty if it has none, and undefined if it is absent. */
  take(...names: string[]): string | undefined {
    for (const name of names) this.#asked.add(name);
    return names.map((name) => this.#values.get(name)).find((value) => value !== undefined);
  }

  has(...names: string[]): boolean {
    return this.take(...names) !== undefined;
  }

  reportRest(source: Directive | undefined, report: ImportReport): void {
    const rest = [...this.#values.keys()].filter((name) => !this.#asked.has(name));
    // What does not look like an option may be the rest of a password.
    const names = rest.map((name) => (/^[a-z-]{1,40}$/.test(name) ? name : "an unknown option"));
    if (rest.length > 0) report.changed(source, `no field stands for ${names.join(", ")}`);
  }
}
