import { Readable } from "node:stream";
import { setImmediate as nextTurn } from "node:timers/promises";
import { pieceOf } from "../../http/pieces.ts";
import type { Reservation } from "../../store/store.ts";

/** How far the source may run ahead of the slowest reader, once the body is no longer being kept. */
const WINDOW_BYTES = 128 * 1024;
/** The memory that a chunk takes beyond its bytes, which matters when a body is sent a byte at a time. */
const CHUNK_OVERHEAD_BYTES = 200;

export type AbandonReason = "too-large" | "no-room" | "cut-short";

interface BodySink {
  reservation: Reservation;
  limitBytes: number;
  /** Takes the whole body. What it returns is called when the last reader is done with that body. */
  keep(body: Buffer): () => void;
  /** The body will not be kept, and no reader may join after this turn of the event loop. */
  abandon(reason: AbandonReason): void;
}

interface Reader {
  stream: Readable;
  at: number;
  end: number;
  /** The number of the chunk that holds `at`, or of one before it. */
  chunk: number;
  wantsData: boolean;
}

/**
 * A body that many read while it arrives. It is collected at the source's pace, whether or not anyone reads, so a client
 * that leaves fails no other. If it outgrows what may be kept, it goes on at the pace of its slowest reader.
 */
export class SharedBody {
  readonly length: number | undefined;
  readonly #source: Readable;
  readonly #sink: BodySink;
  readonly #readers = new Set<Reader>();
  #chunks: { start: number; bytes: Buffer }[] = [];
  #droppedChunks = 0;
  #arrivedBytes = 0;
  #state: { is: "collecting" | "passing" | "passed" } | { is: "whole"; body: Buffer } | { is: "failed"; error: Error } =
    { is: "collecting" };
  #onProgress: (() => void) | undefined;

  constructor(source: Readable, length: number | undefined, sink: BodySink) {
    this.length = length;
    this.#source = source;
    this.#sink = sink;
    void this.#run();
  }

  /** The bytes from `start` to before `end`. The stream fails if the source stops short of them. */
  read(start = 0, end = Infinity): Readable {
    const stream = new Readable({
      highWaterMark: 1,
      read: () => {
        reader.wantsData = true;
        this.#feed(reader);
      },
      destroy: (error, done) => {
        this.#readers.delete(reader);
        this.#onProgress?.();
        done(error);
      },
    });
    const reader: Reader = { stream, at: start, end, chunk: this.#droppedChunks, wantsData: false };
    this.#readers.add(reader);
    return stream.on("error", () => {});
  }

  async #run(): Promise<void> {
    const { reservation } = this.#sink;
    let unpin: (() => void) | undefined;
    try {
      for await (const bytes of this.#source as AsyncIterable<Buffer>) {
        this.#chunks.push({ start: this.#arrivedBytes, bytes });
        this.#arrivedBytes += bytes.length;
        if (this.#arrivedBytes > (this.length ?? Infinity)) throw new Error("the body is longer than was declared");
        this.#feedAll();
        if (this.#state.is === "collecting") await this.#account(bytes.length);
        if (this.#state.is === "passing") await this.#waitForSlowest();
      }
      if (this.#arrivedBytes < (this.length ?? 0)) throw new Error("the body is shorter than was declared");
      if (this.#state.is === "collecting") unpin = this.#finish();
      else this.#state = { is: "passed" };
    } catch (error) {
      if (this.#state.is === "collecting") this.#sink.abandon("cut-short");
      this.#state = { is: "failed", error: error as Error };
    }
    this.#feedAll();
    // Requests that waited for the head may not have begun to read yet.
    await nextTurn();
    while (this.#readers.size > 0) await this.#progress();
    unpin?.();
    reservation.release();
  }

  async #account(bytes: number): Promise<void> {
    const isTooLarge = this.#arrivedBytes > this.#sink.limitBytes;
    if (!isTooLarge && this.#sink.reservation.grow(bytes + CHUNK_OVERHEAD_BYTES)) return;
    this.#state = { is: "passing" };
    this.#sink.abandon(isTooLarge ? "too-large" : "no-room");
    await nextTurn();
  }

  async #waitForSlowest(): Promise<void> {
    for (;;) {
      if (this.#readers.size === 0) throw new Error("every reader has left");
      let slowest = Infinity;
      for (const { at } of this.#readers) slowest = Math.min(slowest, at);
      const needed = this.#chunks.findIndex(({ start, bytes }) => start + bytes.length > slowest);
      this.#droppedChunks += this.#chunks.splice(0, needed < 0 ? Infinity : needed).length;
      if (this.#arrivedBytes - slowest < WINDOW_BYTES) return this.#sink.reservation.release();
      await this.#progress();
    }
  }

  #finish(): () => void {
    const body = Buffer.allocUnsafeSlow(this.#arrivedBytes);
    for (const { start, bytes } of this.#chunks) bytes.copy(body, start);
    this.#chunks = [];
    this.#state = { is: "whole", body };
    return this.#sink.keep(body);
  }

  #progress(): Promise<void> {
    return new Promise((resolve) => (this.#onProgress = resolve));
  }

  #feedAll(): void {
    for (const reader of this.#readers) this.#feed(reader);
  }

  #feed(reader: Reader): void {
    if (!reader.wantsData) return;
    const state = this.#state;
    const end = Math.min(reader.end, this.#arrivedBytes);
    if (reader.at < end) {
      const piece = state.is === "whole" ? pieceOf(state.body, reader.at, end) : this.#nextPiece(reader);
      if (!piece) return void reader.stream.destroy(new Error("the reader came after its bytes had passed"));
      reader.at += piece.length;
      reader.wantsData = false;
      reader.stream.push(piece);
      this.#onProgress?.();
    } else if (reader.at >= reader.end || state.is === "whole" || state.is === "passed") {
      reader.wantsData = false;
      reader.stream.push(null);
    } else if (state.is === "failed") reader.stream.destroy(state.error);
  }

  #nextPiece(reader: Reader): Buffer | undefined {
    for (reader.chunk = Math.max(reader.chunk, this.#droppedChunks); ; reader.chunk++) {
      const chunk = this.#chunks[reader.chunk - this.#droppedChunks];
      if (!chunk || chunk.start > reader.at) return undefined;
      const { start, bytes } = chunk;
      if (reader.at < start + bytes.length) return bytes.subarray(reader.at - start, reader.end - start);
    }
  }
}
