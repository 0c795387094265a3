import { STATUS_CODES } from "node:http";
import type { Socket } from "node:net";
import { formatHttpDate } from "../../http/date.ts";
import type { Fields } from "../../http/fields.ts";
import type { RequestHead } from "../../http/raw-request.ts";
import { dropBody, NO_BODY, type Response } from "../../http/response.ts";
import type { Clock } from "../../runtime/clock.ts";
import { writeInPlace } from "../../runtime/node/write-in-place.ts";
import { type AcceptedConnection, reset } from "../acceptor.ts";
import { carriesBody, declaredLength, pipeBody } from "../response-body.ts";
import { type BatchedWriter, flushSoon } from "./write-batch.ts";

/** Up to here, copying a body behind its head is cheaper than a vectored write. */
const COPY_MAX_BYTES = 20 * 1024;
const SCRATCH_BYTES = 64 * 1024;
const PLAIN_SLICE_BYTES = 256 * 1024;
/** TLS encrypts all of a write at once, into memory of its own. */
const SECURE_SLICE_BYTES = 64 * 1024;
const COMMON_START = "HTTP/1.1 ";

const STATUS_LINES: string[] = [];
function statusLine(status: number): string {
  return (STATUS_LINES[status] ??= `${COMMON_START}${status} ${STATUS_CODES[status] ?? ""}\r\n`);
}

/** Shared by all connections. What lies before `scratchStart` belongs to writes that did not complete at once. */
let scratch = Buffer.allocUnsafeSlow(SCRATCH_BYTES);
let scratchStart = 0;

/** Whether the client can tell where the response ends while the connection stays open. */
export function isDelimited({ method, version }: RequestHead, response: Response): boolean {
  return version === "1.1" || !carriesBody(method, response.status) || declaredLength(method, response) !== undefined;
}

function connectionField(version: RequestHead["version"], { status, tunnel }: Response, keepAlive: boolean): string {
  if (status === 101) return "Connection: Upgrade\r\n";
  if (!keepAlive) return tunnel ? "" : "Connection: close\r\n";
  return version === "1.0" ? "Connection: keep-alive\r\n" : "";
}

/** Writes the responses of one HTTP/1 connection, one at a time, whichever parser read their requests. */
export class Http1Writer implements BatchedWriter {
  /** How much of the current response's body the kernel has taken. */
  bodyBytes = 0;
  /** How long the client has left a write unread, or the body has given nothing. The connection advances it. */
  waitedMs = 0;
  /** Whether the writer is waiting for the client to read, rather than for the body. */
  blocked = false;

  readonly #socket: Socket;
  readonly #tcp: Socket;
  readonly #secure: boolean;
  readonly #clock: Clock;
  readonly #onSent: () => void;
  /** How much of the next status line has gone ahead of it. */
  #aheadBytes = 0;
  #endsByClosing = false;
  /** The head and body of a response that waits for the next batch of writes. */
  #head = "";
  #body = NO_BODY;
  /** Body bytes in a write that is not yet known to have left. */
  #heldBytes = 0;

  /** `onSent` follows each response, unless the socket closes instead. */
  constructor({ socket, tcp, secure }: AcceptedConnection, clock: Clock, onSent: () => void) {
    this.#socket = socket;
    this.#tcp = tcp;
    this.#secure = secure;
    this.#clock = clock;
    this.#onSent = onSent;
  }

  /** Whether a response is ready, and none of it has been written. */
  get isQueued(): boolean {
    return this.#head !== "";
  }

  send({ method, version }: RequestHead, response: Response, keepAlive: boolean): void {
    const { status, body } = response;
    const length = declaredLength(method, response);
    const hasBody = carriesBody(method, status);
    const chunked = hasBody && length === undefined && version === "1.1";

    let head = this.#statusLine(status) + response.headers.text;
    if (!response.dated && !response.headers.has("date")) head += `Date: ${formatHttpDate(this.#clock.nowMs())}\r\n`;
    head += connectionField(version, response, keepAlive);
    if (length !== undefined) head += `Content-Length: ${length}\r\n\r\n`;
    else head += chunked ? "Transfer-Encoding: chunked\r\n\r\n" : "\r\n";

    if (!hasBody) {
      dropBody(response);
      return this.#sendAtOnce(head, NO_BODY);
    }
    const sliceBytes = this.#secure ? SECURE_SLICE_BYTES : PLAIN_SLICE_BYTES;
    if (Buffer.isBuffer(body) && body.length <= sliceBytes) return this.#sendAtOnce(head, body);
    this.#endsByClosing = length === undefined && !chunked;
    void this.#stream(head, chunked, body, length, sliceBytes);
  }

  flush(): boolean {
    const socket = this.#socket;
    const head = this.#head;
    const body = this.#body;
    this.#head = "";
    this.#body = NO_BODY;
    if (socket.destroyed) return false;
    const bytes = head.length + body.length;
    if (bytes <= COPY_MAX_BYTES) {
      if (scratchStart + bytes > SCRATCH_BYTES) [scratch, scratchStart] = [Buffer.allocUnsafeSlow(SCRATCH_BYTES), 0];
      scratch.write(head, scratchStart, "latin1");
      scratch.set(body, scratchStart + head.length);
      const written = this.#secure ? 0 : writeInPlace(socket, scratch, scratchStart, bytes);
      if (written === bytes) return true;
      socket.write(scratch.subarray(scratchStart + written, scratchStart + bytes), this.#written);
      scratchStart += bytes;
    } else {
      socket.cork();
      socket.write(head, "latin1");
      socket.write(body, this.#written);
      socket.uncork();
    }
    this.blocked = true;
    return false;
  }

  onFlushed(): void {
    this.#written();
  }

  interim(status: number, headers: Fields): void {
    // A client that reads nothing must not make them pile up.
    if (this.#socket.writableLength > COPY_MAX_BYTES) return;
    this.#socket.write(`${this.#statusLine(status)}${headers.text}\r\n`, "latin1");
  }

  /**
   * A client that has closed its socket and one that has only finished sending look alike, until something is written.
   * Every response starts with the same few bytes, so those can go early: a client that is gone resets the connection.
   * False when they have run out.
   */
  probe(): boolean {
    if (this.#aheadBytes === COMMON_START.length) return false;
    this.#socket.write(COMMON_START[this.#aheadBytes++]!);
    return true;
  }

  /** Ends the connection so that the response cannot be taken for whole. */
  abort(): void {
    if (this.#endsByClosing || this.blocked) reset({ socket: this.#socket, tcp: this.#tcp });
    else this.#socket.destroy();
  }

  #statusLine(status: number): string {
    if (this.#aheadBytes === 0) return statusLine(status);
    const rest = statusLine(status).slice(this.#aheadBytes);
    this.#aheadBytes = 0;
    return rest;
  }

  readonly #written = (error?: Error | null): void => {
    this.blocked = false;
    if (error || this.#socket.destroyed) return;
    this.bodyBytes += this.#heldBytes;
    this.#onSent();
  };

  #sendAtOnce(head: string, body: Buffer): void {
    this.#head = head;
    this.#body = body;
    this.bodyBytes = this.waitedMs = 0;
    this.#heldBytes = body.length;
    flushSoon(this);
  }

  async #stream(
    head: string,
    chunked: boolean,
    body: Response["body"],
    length: number | undefined,
    sliceBytes: number,
  ) {
    const socket = this.#socket;
    let unsent = head;
    const write = (before: string, slice: Buffer, after: string): Promise<void> =>
      new Promise((resolve, reject) => {
        [this.blocked, this.waitedMs] = [true, 0];
        socket.cork();
        if (unsent || before) socket.write(unsent + before, "latin1");
        unsent = "";
        socket.write(slice, (error) => {
          [this.blocked, this.waitedMs] = [false, 0];
          if (error || socket.destroyed) return reject(error ?? new Error("the connection has closed"));
          this.bodyBytes += slice.length;
          resolve();
        });
        if (after) socket.write(after, "latin1");
        socket.uncork();
      });
    // The head goes with the first slice if there is one at hand. An event stream's must not wait for it.
    const headTimer = setImmediate(() => {
      if (unsent) socket.write(unsent, "latin1");
      unsent = "";
    });
    this.bodyBytes = this.#heldBytes = this.waitedMs = 0;
    try {
      await pipeBody(body, length, sliceBytes, (slice) =>
        chunked ? write(`${slice.length.toString(16)}\r\n`, slice, "\r\n") : write("", slice, ""),
      );
      if (chunked || unsent) await write(chunked ? "0\r\n\r\n" : "", NO_BODY, "");
    } catch {
      return this.abort();
    } finally {
      clearImmediate(headTimer);
    }
    this.#endsByClosing = false;
    this.#written();
  }
}
