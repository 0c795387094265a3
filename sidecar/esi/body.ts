import { Readable } from "node:stream";
import { codingOf } from "../cache/coding.ts";
import { pieceOf } from "../http/pieces.ts";
import { discard, NO_BODY, type Response } from "../http/response.ts";
import { decoded } from "../serve/encoding/encoder.ts";
import type { Reservation } from "../store/store.ts";

const PREFETCH_BYTES = 64 * 1024;
/** What a chunk costs beyond its bytes. */
export const CHUNK_OVERHEAD_BYTES = 200;
const BOM = Buffer.from("\ufeff");

/** The body of a template or a fragment, with no coding, a piece at a time. It owns the response. */
export class EsiBody {
  #response: Response | undefined;
  /** The bytes in memory. Those from `#at` on have not been read. */
  #bytes: Buffer = NO_BODY;
  #at = 0;
  #stream: Readable | undefined;
  #chunks: AsyncIterator<Buffer> | undefined;
  #reservation: Reservation | undefined;

  constructor(response: Response) {
    this.#response = response;
    const { body, headers } = response;
    const coding = codingOf(headers);
    if (Buffer.isBuffer(body) && (coding === "identity" || body.length === 0)) {
      this.#bytes = body;
      return;
    }
    const source = Buffer.isBuffer(body) ? Readable.from([body]) : body;
    this.#stream = coding === "identity" || coding === "other" ? source : decoded(source, coding);
    if (coding === "other") this.#stream.destroy(new Error("its Content-Encoding is not gzip, br or zstd"));
    this.#chunks = this.#stream.on("error", () => {})[Symbol.asyncIterator]();
  }

  /**
   * Reads all of a small fragment, or the start of a large one. If it fails this early, nothing of it is in the page
   * yet, so its `alt` can still be used. A byte-order mark is dropped, since in mid-page it would be a character.
   */
  async prefetch(reserve: () => Reservation): Promise<void> {
    const chunks: Buffer[] = [];
    for (let bytes = 0, hasRoom = true; this.#chunks && hasRoom && bytes < PREFETCH_BYTES;) {
      const chunk = await this.#nextChunk();
      if (!chunk || !this.#response) break;
      chunks.push(chunk);
      bytes += chunk.length;
      hasRoom = (this.#reservation ??= reserve()).grow(chunk.length + CHUNK_OVERHEAD_BYTES);
    }
    if (chunks.length > 0) this.#bytes = Buffer.concat(chunks);
    if (BOM.equals(this.#bytes.subarray(0, BOM.length))) this.#at = BOM.length;
  }

  get isStreaming(): boolean {
    return this.#chunks !== undefined;
  }

  /** Undefined at the end. Only a stream makes it wait. */
  next(): Buffer | undefined | Promise<Buffer | undefined> {
    if (this.#at >= this.#bytes.length) return this.#chunks && this.#nextChunk();
    const piece = pieceOf(this.#bytes, this.#at, this.#bytes.length);
    this.#at += piece.length;
    return piece;
  }

  /** May be called more than once. */
  close(): void {
    if (this.#response) discard(this.#response);
    this.#response = undefined;
    this.#stream?.destroy();
    this.#reservation?.release();
  }

  async #nextChunk(): Promise<Buffer | undefined> {
    const { done, value } = await this.#chunks!.next();
    if (done) this.#chunks = undefined;
    return done ? undefined : value;
  }
}
