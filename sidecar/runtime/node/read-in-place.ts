import type { Socket } from "node:net";
import { findSymbol } from "./internals.ts";

/** All sockets share this buffer, since each read is handled before the next begins. */
const shared = Buffer.allocUnsafeSlow(64 * 1024);

interface Internals {
  _handle?: { useUserBuffer?(buffer: Buffer): void } | null;
  [slot: symbol]: unknown;
}

let slots: (symbol | undefined)[] | undefined;

/**
 * Has a socket read into one shared buffer, which saves an allocation for each request. This is the `onread` option of
 * `net.connect`, which a server cannot give its sockets, so it is set as that option would set it. If a release of Node
 * keeps it elsewhere, nothing changes.
 *
 * `take` must keep no reference to the buffer. What it declines, and all that comes while the socket is paused, goes
 * through the stream as usual.
 */
export function readInPlace(socket: Socket, take: (buffer: Buffer, length: number) => boolean): void {
  slots ??= [findSymbol(socket, "kBuffer"), findSymbol(socket, "kBufferCb")];
  const [bufferSlot, callbackSlot] = slots;
  const internals = socket as unknown as Internals;
  if (!bufferSlot || !callbackSlot || !internals._handle?.useUserBuffer) return;
  internals[bufferSlot] = shared;
  internals[callbackSlot] = (length: number): boolean =>
    (socket.readableFlowing === true && socket.readableLength === 0 && take(shared, length)) ||
    socket.push(Buffer.copyBytesFrom(shared, 0, length));
  internals._handle.useUserBuffer(shared);
}
