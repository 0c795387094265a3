/** The bytes of the disk tier, as docs/store.md lays them out. Any change to them is a new version. */
import { hash } from "node:crypto";
import { crc32 } from "node:zlib";
import type { Entry } from "../store.ts";

const FORMAT_VERSION = 1;
export const SALT_BYTES = 16;
export const HEADER_BYTES = 32;
const MAGIC = "SPNDRFT\n";

export const ROW_BYTES = 24;
/** Where each of a row's numbers is. A row of length 0 is dead. */
export const ROW = { keyHash: 0, entryHash: 4, generation: 8, offset: 12, length: 16, removeAt: 20 } as const;
export const NEVER = 0xffffffff;

/** A record's checksum and the length of its description. */
export const PREFIX_BYTES = 8;

/** How the index knows an entry. */
export interface EntryIdentity {
  keyHash: number;
  entryHash: number;
}

export function encodeHeader(salt: string): Buffer {
  const header = Buffer.alloc(HEADER_BYTES);
  header.write(MAGIC, "latin1");
  header.writeUInt32LE(FORMAT_VERSION, 8);
  header.write(salt, 12, "hex");
  header.writeUInt32LE(crc32(header.subarray(0, 28)), 28);
  return header;
}

/** Undefined if the header is damaged or of another version. */
export function saltIn(file: Buffer): string | undefined {
  const salt = file.toString("hex", 12, 12 + SALT_BYTES);
  return encodeHeader(salt).equals(file.subarray(0, HEADER_BYTES)) ? salt : undefined;
}

function wordOf(digest: string, at: number): number {
  let word = 0;
  for (let i = 3; i >= 0; i--) word = word * 256 + digest.charCodeAt(at + i);
  return word;
}

/** The salt keeps clients from choosing URLs that collide. */
export function identityOf(salt: string, key: string, variant = ""): EntryIdentity {
  const ofKey = hash("sha256", salt + key, "binary");
  const ofVariant = variant === "" ? 0 : wordOf(hash("sha256", salt + variant, "binary"), 0);
  return { keyHash: wordOf(ofKey, 0), entryHash: (wordOf(ofKey, 4) ^ ofVariant) >>> 0 };
}

/** The record in pieces, so that the body is not copied. */
export function encodeRecord(entry: Entry, generation: number): Buffer[] {
  const { key, variant, url, tags, status, head, notes, requestedAtMs, receivedAtMs, stamp, body } = entry;
  const description = [generation, key, variant, url, tags, status, head, notes, requestedAtMs, receivedAtMs, stamp];
  const text = JSON.stringify(description);
  const textBytes = Buffer.byteLength(text);
  const front = Buffer.allocUnsafe(PREFIX_BYTES + textBytes);
  front.writeUInt32LE(textBytes, 4);
  front.write(text, PREFIX_BYTES);
  const checksum = crc32(front.subarray(4));
  // zlib takes a buffer with no memory behind it as a request to start over.
  front.writeUInt32LE(body.length === 0 ? checksum : crc32(body, checksum), 0);
  return body.length === 0 ? [front] : [front, body];
}

/** Where the description ends and the body starts. */
export function bodyOffsetIn(record: Buffer): number {
  return record.length < PREFIX_BYTES ? PREFIX_BYTES : PREFIX_BYTES + record.readUInt32LE(4);
}

/** Parses a record without checking it, so the start of one is enough. The entry's body is a view of `record`. */
export function parseRecord(record: Buffer): { entry: Entry; generation: number } | undefined {
  try {
    const values = JSON.parse(record.toString("utf8", PREFIX_BYTES, bodyOffsetIn(record)));
    const [generation, key, variant, url, tags, status, head, notes, requestedAtMs, receivedAtMs, stamp] = values;
    if (typeof key !== "string" || typeof variant !== "string") return undefined;
    const body = record.subarray(bodyOffsetIn(record));
    const entry = {
      key,
      variant,
      url,
      tags,
      status,
      head,
      body,
      notes,
      requestedAtMs,
      receivedAtMs,
      stamp,
      checked: 0,
      view: undefined,
    };
    return { entry, generation };
  } catch {
    return undefined;
  }
}

export function isIntact(record: Buffer): boolean {
  return record.length >= PREFIX_BYTES && record.readUInt32LE(0) === crc32(record.subarray(4));
}
