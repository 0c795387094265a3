import { isAbsolute, join, resolve } from "node:path";
import type { ImportJob } from "../directives.ts";
import { includeChain, logicalLines, UNREAD } from "../files.ts";
import { type Directive, ImportError } from "../report.ts";

/** The file itself, or a `<Location>` or the like, whose key is its name without brackets. */
export interface Section extends Directive {
  directives: Directive[];
  sections: Section[];
  parent?: Section;
}

const MAX_DEPTH = 32;
const WORD = /"((?:[^"\\]|\\.)*)"|'((?:[^'\\]|\\.)*)'|(#\s.*|#$)|(\S+)/g;

/** Apache has no comments at the end of a line, but people write them, with a space after the mark. */
function wordsOf(text: string): string[] {
  return [...text.matchAll(WORD)].flatMap(
    ([, double, single, , bare]) => bare ?? (double ?? single)?.replace(/\\(["'])/g, "$1") ?? [],
  );
}

export const descendantsOf = (section: Section): Section[] =>
  section.sections.flatMap((inner) => [inner, ...descendantsOf(inner)]);

/** An httpd.conf as a tree, with included files and the true conditions' contents in their places. */
export function readApache({ file: mainFile, text: mainText, files, report }: ImportJob): Section {
  const root: Section = { file: mainFile, line: 1, name: "", key: "", args: [], directives: [], sections: [] };
  const defined = new Map<string, string>();
  let serverRoot = "";

  /** Undefined for a section that is not a condition. Every module is taken to be loaded. */
  function evaluate({ key, args: [test = ""] }: Directive): boolean | undefined {
    if (key === "ifdefine") return defined.has(test.replace(/^!/, "")) !== test.startsWith("!");
    return key === "ifmodule" || key === "ifversion" ? !test.startsWith("!") : undefined;
  }

  function include(directive: Directive, into: Section, above: string[]): void {
    const [pattern = ""] = directive.args;
    try {
      for (const path of files.expand(isAbsolute(pattern) ? pattern : join(serverRoot, pattern))) {
        const chain = includeChain(above, path, MAX_DEPTH);
        readFile(path, files.read(path), into, chain);
      }
    } catch (error) {
      if (!(error instanceof ImportError)) throw error;
      if (directive.key === "includeoptional" && error.message.includes("there is no"))
        return report.dropped(directive, error.message);
      report.closed(
        directive,
        `${error.message}; it may hide access rules, so the requests that it could apply to are denied`,
      );
      into.directives.push({ ...directive, key: UNREAD });
    }
  }

  /** The section that takes the lines after an opening tag. Undefined if they are skipped. */
  function enter(tag: Directive, parent: Section): Section | undefined {
    const condition = evaluate(tag);
    if (condition === false) report.dropped(tag, "its condition is taken to be false, so all within it is passed over");
    if (condition !== undefined) return condition ? parent : undefined;
    parent.sections.push({ ...tag, directives: [], sections: [], parent });
    return parent.sections.at(-1);
  }

  function take(directive: Directive, into: Section, above: string[]): void {
    const [first = "", second = ""] = directive.args;
    if (directive.key === "define") defined.set(first, second);
    else if (directive.key === "serverroot") serverRoot = first;
    else if (/^include(optional)?$/.test(directive.key)) include(directive, into, above);
    else into.directives.push(directive);
  }

  function readFile(file: string, text: string, top: Section, above: string[]): void {
    const open: { opener?: Directive; section: Section | undefined }[] = [{ section: top }];
    for (const { line, text: written } of logicalLines(text)) {
      const expanded = written.replace(
        /\$\{(\w+)\}/g,
        (whole, name: string) => defined.get(name)?.slice(0, 1024) ?? whole,
      );
      const [, bracket, inner = expanded] = /^(<\/?)(.*?)>(?:\s+#.*)?$/.exec(expanded) ?? [];
      const [name = "", ...args] = wordsOf(inner);
      const directive = { file, line, name, key: name.toLowerCase(), args };
      const { section, opener } = open.at(-1)!;
      if (!bracket && written.startsWith("<")) throw new ImportError(`${file}:${line} has a < with no >`);
      if (bracket === "</") {
        if (opener?.key !== directive.key) throw new ImportError(`${file}:${line} closes a section that is not open`);
        open.pop();
      } else if (bracket) {
        if (open.length > MAX_DEPTH) throw new ImportError(`${file}:${line} nests sections too deeply`);
        open.push({ opener: directive, section: section && enter(directive, section) });
      } else if (section) take(directive, section, above);
    }
    const { opener } = open.at(-1)!;
    if (opener) throw new ImportError(`${file}:${opener.line} opens a section that is never closed`);
  }

  readFile(mainFile, mainText, root, [resolve(mainFile)]);
  return root;
}
