import { crc32 } from "node:zlib";
import { z } from "zod";
import type { Fields } from "../../http/fields.ts";

/** All that a backup knows of one copy. Its format's version is in the name of the shelf's folder. */
const label = z.object({
  /** Shared by the copies that can stand in for each other. */
  id: z.string(),
  /** The request that fetches it. */
  url: z.string(),
  headers: z.string(),
  isFile: z.boolean(),
  edition: z.string().optional(),
  /** As in a store's entry, less any choice by coding: the shelf holds plain bytes. */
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
export type BackupMetadata = z.infer<typeof label>;

export function formatMetadata(value: BackupMetadata): string {
  const text = JSON.stringify(value);
  return `${crc32(text)} ${text}`;
}

/** Undefined if it is damaged. */
export function parseMetadata(line: string): BackupMetadata | undefined {
  const text = line.slice(line.indexOf(" ") + 1);
  return line.startsWith(`${crc32(text)} {`) ? label.safeParse(JSON.parse(text)).data : undefined;
}

/** What tells one version of a page from the next, in whatever coding. */
export function versionOf(head: Fields): string | undefined {
  return head.get("etag")?.replace(/^W\//, "") ?? head.get("last-modified");
}
