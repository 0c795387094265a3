import { isUtf8 } from "node:buffer";
import { existsSync, globSync, readFileSync, statSync } from "node:fs";
import { dirname, isAbsolute, join, resolve } from "node:path";
import { decodeText, STANDARD_INPUT } from "../files/sources.ts";
import { MIB } from "./amounts.ts";
import { ImportError } from "./report.ts";

const MAX_TOTAL_BYTES = 16 * MIB;
const MAX_FILES = 2000;

const CAUSES: Record<string, string> = { ENOENT: "there is no such file", EACCES: "permission to read it is denied" };

/** The directives are ASCII, so a line that is not UTF-8 can be taken as Latin-1: what differs is in its comment. */
function textOf(bytes: Buffer): string {
  if (!bytes.includes(0)) {
    const lines = bytes.toString("latin1").split(/(?<=\n)/);
    bytes = Buffer.concat(
      lines.map((line) => Buffer.from(line, isUtf8(Buffer.from(line, "latin1")) ? "latin1" : "utf8")),
    );
  }
  const decoded = decodeText(bytes);
  if (!("text" in decoded)) throw new ImportError("it is not a text file");
  return decoded.text.replace(/^ï»¿/, "");
}

/** The key of a directive that stands in for lines which could not be read, and may have held access rules. */
export const UNREAD = "(gap)";

/** Adds a file to the chain of those that include it, unless that makes a loop. */
export function includeChain(above: string[], path: string, maxDepth: number): string[] {
  if (above.includes(resolve(path)) || above.length > maxDepth) throw new ImportError(`${path} includes itself`);
  return [...above, resolve(path)];
}

interface Line {
  line: number;
  text: string;
}

/** Trimmed, without blank lines and lines of comment, and joined where one ends with a backslash. */
export function logicalLines(text: string, { continued = true } = {}): Line[] {
  const lines: Line[] = [];
  let open: Line | undefined;
  for (const [index, physical] of text.split("\n").entries()) {
    // A configuration that was copied from a web page has no-break spaces.
    const piece = physical.replaceAll("\u00a0", " ").trim();
    if (piece.startsWith("#") || (piece === "" && !open)) continue;
    if (!open) lines.push((open = { line: index + 1, text: "" }));
    const goesOn = continued && piece.endsWith("\\");
    open.text += (/^\s/.test(physical) ? " " : "") + (goesOn ? piece.slice(0, -1) : piece);
    if (!goesOn) open = undefined;
  }
  return lines.map(({ line, text: joined }) => ({ line, text: joined.trim() })).filter((one) => one.text !== "");
}

/** The configuration, and the files that it names. */
export class ConfigFiles {
  readonly #folder: string;
  #bytes = 0;
  #count = 0;

  constructor(mainFile: string) {
    this.#folder = dirname(mainFile);
  }

  /** Throws {@link ImportError} with the cause. */
  read(path: string): string {
    try {
      const stats = path === STANDARD_INPUT ? undefined : statSync(path);
      if (stats && !stats.isFile()) throw new ImportError("it is not a regular file");
      this.#bytes += stats?.size ?? 0;
      if (this.#bytes > MAX_TOTAL_BYTES) throw new ImportError("the configuration's files are over 16Mi in all");
      if (++this.#count > MAX_FILES) throw new ImportError(`the configuration names over ${MAX_FILES} files`);
      return textOf(readFileSync(stats ? path : 0));
    } catch (error) {
      const { code = "", message } = error as NodeJS.ErrnoException;
      throw new ImportError(`${path} cannot be read: ${CAUSES[code] ?? message}`);
    }
  }

  readNamed(path: string): string {
    return this.read(this.#locate(path, existsSync));
  }

  /** The files that an include names, by a pattern or as a folder. */
  expand(pattern: string): string[] {
    if (!/[*?[]/.test(pattern)) {
      const path = this.#locate(pattern, existsSync);
      return existsSync(path) && statSync(path).isDirectory() ? globSync(join(path, "*")).toSorted() : [path];
    }
    const folderOf = (path: string): string => dirname(path.replace(/[*?[].*/, "x"));
    const found = this.#locate(pattern, (path) => existsSync(folderOf(path)));
    if (!existsSync(folderOf(found))) throw new ImportError(`there is no folder ${folderOf(found)}`);
    return globSync(found.replace(/\*+/g, "*")).toSorted();
  }

  /**
   * A configuration is often imported from a copy of its folder. So `/etc/squid/conf.d/a` is looked for as
   * `conf.d/a` beside the main file, and only then where it says.
   */
  #locate(path: string, exists: (path: string) => boolean): string {
    if (!isAbsolute(path)) return this.#folder === "." ? `./${path}` : join(this.#folder, path);
    const [, below] = /^(?:\/usr\/local|\/opt)?(?:\/etc\/[^/]+|\/[^/]+\/(?:etc|conf))\/(.+)$/.exec(path) ?? [];
    const copy = below && join(this.#folder, below);
    // A pattern with no folder of its own would find the main file's folder, and all that happens to be in it.
    return copy && exists(copy) && !/^[^/]*[*?[]/.test(below) ? copy : path;
  }
}
