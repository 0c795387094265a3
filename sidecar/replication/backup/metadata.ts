import { crc32 } from "node:zlib";
import { z } from "zod";
import type { Fields } from "../../http/fields.ts";

/** A copy's metadata. The field names are on disk, and the format's version is in the name of the Backup's folder. */
const schema = z.object({
  /** The same for all the variants of one document. */
  id: z.string(),
  /** The request that fetches it. */
  url: z.string(),
  headers: z.string(),
  isFile: z.boolean(),
  /** The document's version: a file's inode, size and times, or a page's validator. */
  edition: z.string().optional(),
  /** As in a store's entry, but never varying by Accept-Encoding, because bodies are stored decoded. */
  entry: z.object({
    key: z.string(),
    variant: z.string(),
    url: z.string(),
    tags: z.array(z.string()).readonly(),
    status: z.int(),
    head: z.string(),
    notes: z.string(),
    stamp: z.string(),
    requestedAtMs: z.number(),
    receivedAtMs: z.number(),
  }),
  /** Absent when the copy was purged or damaged, and has yet to be fetched again. */
  body: z.object({ file: z.string().regex(/^[0-9a-f-]+\.body$/), length: z.int(), crc: z.int() }).optional(),
});
export type BackupMetadata = z.infer<typeof schema>;

export function formatMetadata(value: BackupMetadata): string {
  const text = JSON.stringify(value);
  return `${crc32(text)} ${text}`;
}

/** Undefined if it is damaged. */
export function parseMetadata(line: string): BackupMetadata | undefined {
  const text = line.slice(line.indexOf(" ") + 1);
  return line.startsWith(`${crc32(text)} {`) ? schema.safeParse(JSON.parse(text)).data : undefined;
}

/** What tells one version of a page from the next, in whatever coding. */
export function versionOf(head: Fields): string | undefined {
  return head.get("etag")?.replace(/^W\//, "") ?? head.get("last-modified");
}
