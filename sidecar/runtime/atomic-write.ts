import { renameSync, writeFileSync } from "node:fs";
import { rename, writeFile } from "node:fs/promises";

interface AtomicWriteOptions {
  /** Where the text is written before it is renamed into place. Writers that may overlap each need their own. */
  tempPath?: string;
  mode?: number;
  flush?: boolean;
}

/** Replaces a file so that a reader finds either the old text or the new, never a part of one. */
export async function writeFileAtomic(path: string, text: string, options: AtomicWriteOptions = {}): Promise<void> {
  const { tempPath = `${path}.new`, ...writeOptions } = options;
  await writeFile(tempPath, text, writeOptions);
  await rename(tempPath, path);
}

export function writeFileAtomicSync(path: string, text: string, options: AtomicWriteOptions = {}): void {
  const { tempPath = `${path}.new`, ...writeOptions } = options;
  writeFileSync(tempPath, text, writeOptions);
  renameSync(tempPath, path);
}
