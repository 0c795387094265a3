import { isUtf8 } from "node:buffer";
import { readdirSync, readFileSync, statSync } from "node:fs";
import { join, resolve } from "node:path";
import type { Diagnostic } from "../output.ts";

export const STANDARD_INPUT = "-";
const MAX_FILE_BYTES = 16 * 1024 * 1024;

export interface InputFile {
  file: string;
  bytes: Buffer;
  /** Found in a folder, where it may be some other program's file. */
  inFolder: boolean;
}

const REMEDIES: Record<string, string> = {
  ENOENT: "there is no such file or folder",
  EACCES: "permission to read it is denied",
};

/** Like kubectl, takes a folder's own files and not those of its folders. Editors keep hidden files beside them. */
export function filesIn(folder: string): string[] {
  return readdirSync(folder)
    .filter((name) => /^[^.].*\.(ya?ml|json)$/i.test(name))
    .toSorted()
    .map((name) => join(folder, name))
    .filter((file) => !statSync(file, { throwIfNoEntry: false })?.isDirectory());
}

/** The files that `-f` names, each once. */
export function readInputFiles(paths: string[]): { sources: InputFile[]; errors: Diagnostic[] } {
  const sources = new Map<string, InputFile>();
  const errors: Diagnostic[] = [];
  const attempt = (file: string, read: () => void): void => {
    try {
      read();
    } catch (error) {
      const { code = "", message } = error as NodeJS.ErrnoException;
      errors.push({ file, message: REMEDIES[code] ?? message });
    }
  };
  const add = (file: string, inFolder: boolean): void => {
    if (statSync(file).size > MAX_FILE_BYTES) throw new Error("this file is over 16Mi, too large to hold resources");
    sources.set(resolve(file), { file, bytes: readFileSync(file), inFolder });
  };

  for (const path of new Set(paths)) {
    attempt(path, () => {
      if (path === STANDARD_INPUT) sources.set(path, { file: "stdin", bytes: readFileSync(0), inFolder: false });
      else if (!statSync(path).isDirectory()) add(path, false);
      else for (const file of filesIn(path)) attempt(file, () => add(file, true));
    });
  }
  return { sources: [...sources.values()], errors };
}

export type Decoded = { text: string } | { line: number; message: string };

function fromUtf32(bytes: Buffer, littleEndian: boolean): string {
  let text = "";
  for (let at = 0; at + 4 <= bytes.length; at += 4) {
    const point = littleEndian ? bytes.readUInt32LE(at) : bytes.readUInt32BE(at);
    text += point <= 0x10ffff ? String.fromCodePoint(point) : "\0";
  }
  return text;
}

/** YAML 1.2 §5.2: a byte-order mark, or the zero bytes around a first character in ASCII, tell the encoding. */
function fromWideEncoding(bytes: Buffer): string | undefined {
  const start = bytes.subarray(0, 4).toString("hex");
  if (/^(0000feff|000000..)/.test(start)) return fromUtf32(bytes, false);
  if (/^(fffe0000|..000000)/.test(start)) return fromUtf32(bytes, true);
  if (/^(feff|00..)/.test(start)) return new TextDecoder("utf-16be").decode(bytes);
  if (/^(fffe|..00)/.test(start)) return new TextDecoder("utf-16le").decode(bytes);
  return undefined;
}

/** A file's text with `\n` for line ends. A legacy code page is refused, since nothing says which one it is. */
export function decodeText(bytes: Buffer): Decoded {
  const wide = fromWideEncoding(bytes);
  // Files that were joined with `cat` have marks in the middle, and DOS tools end a file with Ctrl-Z.
  const text = (wide ?? bytes.toString("utf8")).replace(/\r\n?/g, "\n").replace(/^\uFEFF+|\x1a$/gm, "");
  const lineOf = (character: string): number => text.slice(0, text.indexOf(character)).split("\n").length;
  if (text.includes("\0")) return { line: lineOf("\0"), message: "this is not a text file; give YAML or JSON" };
  if (wide === undefined && !isUtf8(bytes)) {
    return { line: lineOf("\uFFFD"), message: "this line is not UTF-8; save the file as UTF-8" };
  }
  return { text };
}
