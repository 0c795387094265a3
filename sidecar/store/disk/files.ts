import { writeSync } from "node:fs";
import { type FileHandle, mkdir, open, readdir, rm, statfs } from "node:fs/promises";

/** What the disk tier asks of the file system, so that tests can make it fail or hang. */
export const systemFiles = { mkdir, open, readdir, rm, statfs, writeSync };
export type FileSystem = typeof systemFiles;

/** A write that runs out of space stops short with no error. It is the next one that says why. */
export async function writeAll(file: FileHandle, pieces: Buffer[], position: number): Promise<void> {
  const total = pieces.reduce((sum, piece) => sum + piece.length, 0);
  let { bytesWritten: done } = await file.writev(pieces, position);
  if (done === total) return;
  const whole = Buffer.concat(pieces);
  while (done < total) done += (await file.write(whole, done, total - done, position + done)).bytesWritten;
}

/** Gives less than `length` only where the file ends. */
export async function readAt(file: FileHandle, position: number, length: number): Promise<Buffer> {
  // A slice of Node's pool would have to be copied before the store could keep it.
  const buffer = Buffer.allocUnsafeSlow(length);
  let done = 0;
  while (done < length) {
    const { bytesRead } = await file.read(buffer, done, length - done, position + done);
    if (bytesRead === 0) return buffer.subarray(0, done);
    done += bytesRead;
  }
  return buffer;
}
