import { MAPPED_BYTES } from "../../crds/site/process.ts";

const BLOCK_BYTES = 2 * MAPPED_BYTES;

/**
 * Holds the chunks of one body while it arrives. A socket's chunks lie among malloc's small allocations, whose pages
 * stay with the process once freed, so those of a large body are moved into blocks that go back to the system.
 */
export class Blocks {
  #heldBytes = 0;
  #free: Buffer | undefined;

  /** The same bytes, where they may stay. */
  hold(chunk: Buffer): Buffer {
    this.#heldBytes += chunk.length;
    if (this.#heldBytes <= MAPPED_BYTES || chunk.length >= MAPPED_BYTES) return chunk;
    const room = this.#free && this.#free.length >= chunk.length ? this.#free : Buffer.allocUnsafeSlow(BLOCK_BYTES);
    this.#free = room.subarray(chunk.copy(room));
    return room.subarray(0, chunk.length);
  }
}
