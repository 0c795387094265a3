// RFC 6396 and RFC 8050. By hand because npm has no streaming reader for them.
import { AS_SET_GAP, PathCollector, type RoutingFileReader, type TableBuilder } from "./builder.ts";
import type { Prefix } from "./prefix-list.ts";

const HEADER_BYTES = 12;
const MAX_RECORD_BYTES = 16 * 1024 * 1024;
const TABLE_DUMP = 12;
const TABLE_DUMP_V2 = 13;
const TYPES = [11, TABLE_DUMP, TABLE_DUMP_V2, 16, 17, 32, 33, 48, 49];
const UNICAST_RIBS: Record<number, { family: 4 | 6; pathIdBytes: number } | undefined> = {
  2: { family: 4, pathIdBytes: 0 },
  4: { family: 6, pathIdBytes: 0 },
  8: { family: 4, pathIdBytes: 4 },
  10: { family: 6, pathIdBytes: 4 },
};
const AS_PATH = 2;
const AS4_PATH = 17;
const AS_SET = 1;
const AS_SEQUENCE = 2;
const EXTENDED_LENGTH = 0x10;

export function looksLikeMrt(head: Buffer): boolean {
  return head.length >= HEADER_BYTES && TYPES.includes(head.readUInt16BE(4));
}

function within(at: number, end: number): number {
  if (at > end) throw new RangeError("a length runs past its end");
  return at;
}

function readPrefix(record: Buffer, at: number, family: 4 | 6, bits: number): Prefix {
  const words = family === 4 ? [0] : [0, 0, 0, 0];
  within(bits, 32 * words.length);
  for (let i = 0; i * 8 < bits; i++) words[i >> 2]! |= record.readUInt8(at + i) << (24 - 8 * (i & 3));
  return { family, words, bits };
}

/** Segments inside a confederation are left out, as they are when a route leaves it. */
function readSegments(record: Buffer, from: number, end: number, asnBytes: number): number[] {
  const path: number[] = [];
  for (let at = from; at < end;) {
    const type = record[at];
    const next = within(at + 2 + record.readUInt8(at + 1) * asnBytes, end);
    if (type === AS_SET) path.push(AS_SET_GAP);
    if (type === AS_SEQUENCE) for (at += 2; at < next; at += asnBytes) path.push(record.readUIntBE(at, asnBytes));
    at = next;
  }
  return path;
}

/** Reads the attributes whose length is at `lengthAt`. */
function readPath(record: Buffer, lengthAt: number, asnBytes: number): number[] {
  const end = within(lengthAt + 2 + record.readUInt16BE(lengthAt), record.length);
  let path: number[] = [];
  let wideTail: number[] = [];
  for (let at = lengthAt + 2; at < end;) {
    const type = record[at + 1];
    const lengthBytes = record[at]! & EXTENDED_LENGTH ? 2 : 1;
    const value = at + 2 + lengthBytes;
    at = within(value + record.readUIntBE(at + 2, lengthBytes), end);
    if (type === AS_PATH) path = readSegments(record, value, at, asnBytes);
    if (type === AS4_PATH && asnBytes === 2) wideTail = readSegments(record, value, at, 4);
  }
  // RFC 6793 §4.2.3: a two-byte path holds placeholders, and AS4_PATH the true numbers.
  if (wideTail.length === 0 || wideTail.length > path.length) return path;
  return [...path.slice(0, -wideTail.length), ...wideTail];
}

function readRecord(type: number, subtype: number, record: Buffer, paths: PathCollector): void {
  const rib = type === TABLE_DUMP_V2 ? UNICAST_RIBS[subtype] : undefined;
  if (rib) {
    const prefix = readPrefix(record, 5, rib.family, record.readUInt8(4));
    let at = 5 + Math.ceil(prefix.bits / 8) + 2;
    for (let entries = record.readUInt16BE(at - 2); entries > 0; entries--) {
      at += 6 + rib.pathIdBytes;
      paths.add(prefix, readPath(record, at, 4));
      at += 2 + record.readUInt16BE(at);
    }
  } else if (type === TABLE_DUMP && (subtype === 1 || subtype === 2)) {
    const addressBytes = subtype === 1 ? 4 : 16;
    const prefix = readPrefix(record, 4, subtype === 1 ? 4 : 6, record.readUInt8(4 + addressBytes));
    paths.add(prefix, readPath(record, 12 + 2 * addressBytes, 2));
  }
}

export function createMrtReader(table: TableBuilder): RoutingFileReader<Buffer> {
  const paths = new PathCollector(table);
  let rest = Buffer.alloc(0);
  let offset = 0;
  const corrupt = (): Error => new Error(`the MRT record at byte ${offset} is corrupt`);
  return {
    write(chunk) {
      rest = Buffer.concat([rest, chunk]);
      while (rest.length >= HEADER_BYTES) {
        const size = HEADER_BYTES + rest.readUInt32BE(8);
        if (size > MAX_RECORD_BYTES) throw corrupt();
        if (size > rest.length) return;
        try {
          readRecord(rest.readUInt16BE(4), rest.readUInt16BE(6), rest.subarray(HEADER_BYTES, size), paths);
        } catch (error) {
          throw error instanceof RangeError ? corrupt() : error;
        }
        rest = rest.subarray(size);
        offset += size;
      }
    },
    end() {
      if (rest.length > 0) throw new Error(`it is cut off in the MRT record at byte ${offset}`);
      paths.flush();
    },
  };
}
