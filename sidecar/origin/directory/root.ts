import { type BigIntStats, constants } from "node:fs";
import { type FileHandle, open, readlink, realpath, stat } from "node:fs/promises";
import { join, sep } from "node:path";

export interface OpenFile {
  handle: FileHandle;
  stats: BigIntStats;
  /** With every link followed. */
  realPath: string;
}

/** Errors that are answered as 404. They include EACCES, so that a client learns nothing of a file it may not read. */
const ABSENT = new Set(["ENOENT", "ENOTDIR", "ELOOP", "ENAMETOOLONG", "EACCES", "ENXIO"]);

function orAbsent(error: NodeJS.ErrnoException): undefined {
  if (ABSENT.has(error.code ?? "")) return undefined;
  throw error;
}

/** The decoded segments of a URL's path, or undefined if one of them is hidden or is not a plain file name. */
export function safePathSegments(path: string): string[] | undefined {
  const segments: string[] = [];
  for (const segment of path.split("/")) {
    if (segment === "") continue;
    let name: string;
    try {
      // A target holds one byte in each character, and a client may send UTF-8 unescaped.
      name = decodeURIComponent(segment.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16)}`));
    } catch {
      return undefined;
    }
    const isHidden = name.startsWith(".") && !(name === ".well-known" && segments.length === 0);
    if (isHidden || /[/\\\0]/.test(name)) return undefined;
    segments.push(name);
  }
  return segments;
}

function isWithin(root: string, path: string): boolean {
  return path === root || path.startsWith(root.endsWith(sep) ? root : root + sep);
}

async function openResolved(root: string, realPath: string): Promise<OpenFile | "folder" | undefined> {
  const found = await stat(realPath);
  if (found.isDirectory()) return "folder";
  if (!found.isFile()) return undefined;
  // What was looked at may have been swapped since: for a link, a FIFO that blocks, or a folder that leads outside.
  const handle = await open(realPath, constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK);
  let file: OpenFile | undefined;
  try {
    const stats = await handle.stat({ bigint: true });
    const opened = await readlink(`/proc/self/fd/${handle.fd}`).catch(() => realPath);
    if (stats.isFile() && isWithin(root, opened)) file = { handle, stats, realPath };
    return file;
  } finally {
    if (!file) await handle.close();
  }
}

/**
 * Opens a regular file below the folder, following links only while they end inside it. Throws if the folder itself
 * is gone. It is resolved each time, since a deployment may be a link that is switched.
 */
export async function openWithin(folder: string, segments: string[]): Promise<OpenFile | "folder" | undefined> {
  const once = async (root: string): Promise<OpenFile | "folder" | undefined> => {
    const realPath = await realpath(join(root, ...segments));
    return isWithin(root, realPath) ? openResolved(root, realPath) : undefined;
  };
  try {
    return await once(await realpath(folder));
  } catch {
    // Kubernetes updates a volume by switching a link and removing what it led to, which a look-up can straddle.
    return once(await realpath(folder)).catch(orAbsent);
  }
}
