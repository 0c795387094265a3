import { readdirSync, readFileSync, statSync } from "node:fs";
import { join, resolve } from "node:path";
import type { Diagnostic } from "./diagnostic.ts";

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
