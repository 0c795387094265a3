import { Readable } from "node:stream";

/** Reads consecutive spans of a body, which is consumed only as far as they are asked for. */
export class SpanReader {
  readonly #source: Readable;
  readonly #chunks: AsyncIterator<Buffer>;
  readonly #length: number;
  /** How many bytes of the source have been consumed. */
  #position = 0;
  /** The end of the last span that was asked for. No other span can start until the source has reached it. */
  #claimed = 0;
  #rest: Buffer | undefined;
  #openSpans = 0;
  #closing = false;

  constructor(source: Buffer | Readable, length: number) {
    this.#source = Buffer.isBuffer(source) ? Readable.from([source]) : source.on("error", () => {});
    this.#chunks = this.#source[Symbol.asyncIterator]();
    this.#length = length;
  }

  get position(): number {
    return this.#position;
  }

  /** Whether a span that starts there can be read next. */
  canRead(start: number, maySkip: boolean): boolean {
    if (this.#position < this.#claimed || this.#closing || this.#source.errored) return false;
    return maySkip ? start >= this.#position : start === this.#position;
  }

  /** The bytes from `start` to before `end`. Whatever lies before `start` is skipped. */
  read(start: number, end: number): Readable {
    if (this.#position < this.#claimed || start < this.#position)
      throw new Error("spans must be cut one after another");
    this.#claimed = end;
    this.#openSpans++;
    return Readable.from(this.#span(start, end), { objectMode: false }).once("close", () => {
      this.#openSpans--;
      if (this.#closing || this.#position < end) this.close();
    });
  }

  /** Stops the source, once the span that is being read is complete. */
  close(): void {
    this.#closing = true;
    if (this.#openSpans === 0) this.#source.destroy();
  }

  async *#span(start: number, end: number): AsyncGenerator<Buffer> {
    for (let at = this.#position; at < end;) {
      const chunk = this.#rest ?? ((await this.#chunks.next()).value as Buffer | undefined);
      if (!chunk) throw new Error("the body is shorter than was declared");
      const piece = chunk.subarray(0, (at < start ? start : end) - at);
      this.#rest = piece.length < chunk.length ? chunk.subarray(piece.length) : undefined;
      this.#position = at += piece.length;
      if (at > start) yield piece;
    }
    // Reading up to the end lets the connection be used again.
    if (end === this.#length) await this.#chunks.next();
  }
}
