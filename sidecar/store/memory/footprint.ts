import { NO_BODY } from "../../http/response.ts";
import { flatten, TWO_BYTE_CHARACTER } from "../../runtime/flatten.ts";
import type { Entry } from "../store.ts";

// What V8 and malloc spend on a 64-bit machine. A test holds their sum to the measured truth.
/** The entry, its Resident, their boxed numbers, the list of variants and a slot in a half-empty Map. */
const RECORD_BYTES = 480;
/** A Buffer and its ArrayBuffer on the heap, and their bookkeeping outside it. */
const BUFFER_BYTES = 400;
const STRING_BYTES = 24;
const ARRAY_BYTES = 48;
/** The cache's `view`, apart from its copy of the head. */
const VIEW_BYTES = 250;

const NO_TAGS: readonly string[] = [];

function ownBody(body: Buffer): Buffer {
  if (body.length === 0) return NO_BODY;
  if (body.buffer.byteLength - body.length <= body.length / 16) return body;
  const copy = Buffer.allocUnsafeSlow(body.length);
  body.copy(copy);
  return copy;
}

/** Swaps the entry's strings and body for equal ones that keep nothing larger alive, such as a request head or a pool's slab. */
export function detach(entry: { -readonly [Name in keyof Entry]: Entry[Name] }): void {
  entry.key = flatten(entry.key);
  entry.url = entry.url === entry.key ? entry.key : flatten(entry.url);
  entry.variant = flatten(entry.variant);
  entry.head = flatten(entry.head);
  entry.notes = flatten(entry.notes);
  entry.stamp = flatten(entry.stamp);
  entry.tags = entry.tags.length === 0 ? NO_TAGS : entry.tags.map(flatten);
  entry.body = ownBody(entry.body);
}

function textBytes(text: string): number {
  return text === "" ? 0 : STRING_BYTES + text.length * (TWO_BYTE_CHARACTER.test(text) ? 2 : 1);
}

/** All the memory that a detached entry takes while it is stored. */
export function footprintOf(entry: Entry): number {
  let bytes = RECORD_BYTES + VIEW_BYTES + 2 * textBytes(entry.head);
  bytes += textBytes(entry.key) + textBytes(entry.variant) + textBytes(entry.notes) + textBytes(entry.stamp);
  if (entry.url !== entry.key) bytes += textBytes(entry.url);
  if (entry.tags.length > 0) bytes += ARRAY_BYTES;
  for (const tag of entry.tags) bytes += 8 + textBytes(tag);
  return entry.body.length === 0 ? bytes : bytes + BUFFER_BYTES + entry.body.buffer.byteLength;
}
