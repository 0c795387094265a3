import { writeSync } from "node:fs";
import type { Socket } from "node:net";

/**
 * Hands the kernel what it takes at once of a plain TCP socket's next bytes, and says how many that was. It saves the
 * stream's work and a request object. The caller writes the rest through the stream, which also reports any error.
 */
export function writeInPlace(socket: Socket, buffer: Buffer, start: number, length: number): number {
  const descriptor = (socket as unknown as { _handle?: { fd?: number } | null })._handle?.fd ?? -1;
  if (descriptor < 0 || !socket.writable || socket.writableLength > 0) return 0;
  try {
    return writeSync(descriptor, buffer, start, length);
  } catch {
    return 0;
  }
}
