import { readSync } from "node:fs";
import bzip2 from "seek-bzip";

const CHUNK_BYTES = 64 * 1024;
const END_MARK = 0x177245385090n;
/** The end mark, a checksum and up to seven bits of padding. */
const TRAILER_BYTES = 11;
const CUT_OFF = "the bzip2 stream is cut off";

function endsStream(tail: Buffer): boolean {
  const bits = BigInt(`0x0${tail.toString("hex")}`);
  return [0n, 1n, 2n, 3n, 4n, 5n, 6n, 7n].some((padding) => BigInt.asUintN(48, bits >> (32n + padding)) === END_MARK);
}

/** Decodes all the streams in a file. It blocks, and reuses the chunk that it hands out. */
export function readBzip2(file: number, take: (chunk: Buffer) => void): void {
  const input = Buffer.alloc(CHUNK_BYTES);
  const output = Buffer.alloc(CHUNK_BYTES);
  let [position, available, read, written] = [0, 0, 0, 0];
  let tail = Buffer.alloc(0);

  const eof = (): boolean => {
    if (read < available) return false;
    available = readSync(file, input, 0, CHUNK_BYTES, position);
    position += available;
    read = 0;
    tail = Buffer.concat([tail, input.subarray(Math.max(0, available - TRAILER_BYTES), available)]);
    tail = tail.subarray(-TRAILER_BYTES);
    return available === 0;
  };
  const readByte = (): number => {
    if (eof()) throw new Error(CUT_OFF);
    return input[read++]!;
  };
  const readMany = (into: Uint8Array, offset: number, length: number): number => {
    for (let i = 0; i < length; i++) into[offset + i] = readByte();
    return length;
  };
  const writeByte = (byte: number): void => {
    output[written++] = byte;
    if (written < CHUNK_BYTES) return;
    written = 0;
    take(output);
  };

  try {
    bzip2.decode({ eof, readByte, read: readMany }, { writeByte }, true);
  } catch (error) {
    throw error instanceof TypeError ? new Error("the bzip2 stream is corrupt", { cause: error }) : error;
  }
  // The decoder takes a file that stops between two blocks for a whole one.
  if (!endsStream(tail)) throw new Error(CUT_OFF);
  take(output.subarray(0, written));
}
