import type { Readable } from "node:stream";

const MAX_MESSAGE_BYTES = 4 * 2 ** 20;

/** A JSON value preceded by its length. HTTP heads travel as frames too, since they may exceed HTTP/2's limits. */
export function toFrame(message: unknown): Buffer {
  const frame = Buffer.from(`    ${JSON.stringify(message)}`);
  const length = frame.length - 4;
  if (length > MAX_MESSAGE_BYTES) throw new RangeError(`a message of ${length} bytes is too long for a link`);
  frame.writeUInt32BE(length);
  return frame;
}

/** Resolves at the first of these events. Unlike `events.once`, it ignores errors. */
export function firstEvent(stream: Readable, events: string[]): Promise<void> {
  return new Promise((resolve) => {
    const wake = (): void => {
      for (const event of events) stream.off(event, wake);
      resolve();
    };
    for (const event of events) stream.on(event, wake);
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
    } else await firstEvent(stream, ["readable", "end", "close"]);
  }
  return Buffer.concat(pieces);
}

/** Reads one frame, and leaves what follows in the stream. Undefined if the stream ends first. */
export async function readFrame<Message = unknown>(stream: Readable): Promise<Message | undefined> {
  const length = (await readBytes(stream, 4))?.readUInt32BE();
  if (length === undefined) return undefined;
  if (length > MAX_MESSAGE_BYTES) throw new RangeError(`a message of ${length} bytes is too long for a link`);
  const bytes = await readBytes(stream, length);
  return bytes && JSON.parse(bytes.toString());
}
