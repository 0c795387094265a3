import type { Logger } from "pino";

const BATCH_BYTES = 32 * 1024;
const BATCH_MS = 25;
/** With so much written and not yet taken by the reader, records are dropped. */
const BACKLOG_BYTES = 4 * 1024 * 1024;
const WARN_EVERY = 100_000;

/** Gathers lines of ASCII into batches, and never waits for the stream. */
export class LogSink {
  dropped = 0;
  readonly #stream: NodeJS.WritableStream;
  readonly #log: Logger;
  #batch = "";
  #lines = 0;
  #backlogBytes = 0;
  #timer: NodeJS.Timeout | undefined;

  constructor(stream: NodeJS.WritableStream, log: Logger) {
    this.#stream = stream;
    this.#log = log;
  }

  /** Whether a record can be added. If not, it is counted as dropped, and the caller need not format it. */
  hasRoom(): boolean {
    if (this.#backlogBytes < BACKLOG_BYTES) return true;
    if (this.dropped++ % WARN_EVERY === 0) this.#log.warn("the access log is not being read, so records are dropped");
    return false;
  }

  add(line: string): void {
    this.#batch += line;
    this.#lines++;
    if (this.#batch.length >= BATCH_BYTES) this.flush();
    else this.#timer ??= setTimeout(() => this.flush(), BATCH_MS).unref();
  }

  flush(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    if (this.#lines === 0) return;
    const [bytes, lines] = [Buffer.from(this.#batch, "latin1"), this.#lines];
    this.#batch = "";
    this.#lines = 0;
    this.#backlogBytes += bytes.length;
    this.#stream.write(bytes, (error) => {
      this.#backlogBytes -= bytes.length;
      if (error) this.dropped += lines;
    });
  }
}
