import type { Readable } from "node:stream";
import type { Response } from "../http/response.ts";

function hasNoContent(method: string, status: number): boolean {
  return status < 200 || status === 204 || status === 304 || (status < 300 && method === "CONNECT");
}

/** RFC 9110 §6.4.1. */
export function carriesBody(method: string, status: number): boolean {
  return method !== "HEAD" && !hasNoContent(method, status);
}

/** The Content-Length to send, if any. A buffered body is measured, so that no mistake upstream can break the framing. */
export function declaredLength(method: string, { status, body, length }: Response): number | undefined {
  if (hasNoContent(method, status)) return undefined;
  return method !== "HEAD" && Buffer.isBuffer(body) ? body.length : length;
}

/**
 * Hands a body to `write` a slice at a time, each once the one before is written, so that a slow client holds no more
 * than a slice. Rejects if the body fails or is not of the declared length.
 */
export async function pipeBody(
  body: Buffer | Readable,
  length: number | undefined,
  sliceBytes: number,
  write: (slice: Buffer) => Promise<void>,
): Promise<void> {
  async function writeAll(piece: Buffer): Promise<void> {
    for (let at = 0; at < piece.length; at += sliceBytes) await write(piece.subarray(at, at + sliceBytes));
  }
  if (Buffer.isBuffer(body)) return writeAll(body);

  let seenBytes = 0;
  let last: Buffer | undefined;
  for await (const piece of body as AsyncIterable<Buffer>) {
    seenBytes += piece.length;
    if (seenBytes > (length ?? Infinity)) throw new Error("the body is longer than declared");
    // With its last byte a body looks whole, so that waits until the stream has ended well.
    if (seenBytes === length) last ??= piece;
    else await writeAll(piece);
  }
  if (seenBytes < (length ?? 0)) throw new Error("the body is shorter than declared");
  if (last) await writeAll(last);
}
