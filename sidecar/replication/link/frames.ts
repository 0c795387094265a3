import type { Readable } from "node:stream";

export const MAX_MESSAGE_BYTES = 4 * 2 ** 20;

/** A JSON value after its length. Heads travel so too, since HTTP/2's own fields hold less than an origin may send. */
export function toFrame(message: unknown): Buffer {
  const frame = Buffer.from(`    ${JSON.stringify(message)}`);
  const length = frame.length - 4;
  if (length > MAX_MESSAGE_BYTES) throw new RangeError(`a message of ${length} bytes is too long for a link`);
  frame.writeUInt32BE(length);
  return frame;
}

function stirred(stream: Readable): Promise<void> {
  return new Promise((resolve) => {
    const wake = (): void => {
      stream.off("readable", wake).off("end", wake).off("close", wake);
      resolve();
    };
    stream.on("readable", wake).on("end", wake).on("close", wake);
  });
}

async function readBytes(stream: Readable, length: number): Promise<Buffer | undefined> {
  const pieces: Buffer[] = [];
  for (let left = length; left > 0;) {
    if (stream.destroyed || stream.readableEnded) return undefined;
    const piece = stream.read(Math.min(left, stream.readableLength || 1)) as Buffer | null;
    if (piece) {
      pieces.push(piece);
      left -= piece.length;
    } else await stirred(stream);
  }
  return Buffer.concat(pieces);
}

/** Leaves what follows in the stream. Undefined if the stream stops first. */
export async function readFrame(stream: Readable): Promise<unknown> {
  const length = (await readBytes(stream, 4))?.readUInt32BE();
  if (length === undefined) return undefined;
  if (length > MAX_MESSAGE_BYTES) throw new RangeError(`a message of ${length} bytes is too long for a link`);
  const bytes = await readBytes(stream, length);
  return bytes && JSON.parse(bytes.toString());
}
