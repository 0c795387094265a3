import type { Socket } from "node:net";
import { Fields } from "../../http/fields.ts";
import { tokenList } from "../../http/hop-by-hop.ts";
import type { Problem } from "../../http/local-response.ts";
import type { RawRequest, RequestHead } from "../../http/raw-request.ts";
import { NO_BODY } from "../../http/response.ts";
import { readInPlace } from "../../runtime/node/read-in-place.ts";
import { REQUEST_FAULTS } from "../faults.ts";
import type { ListenerContext } from "../handler.ts";
import { RequestBody } from "../request-body.ts";
import { FAST_PARSER_MAX_BYTES, parseSimpleHead } from "./fast-parser.ts";
import { GeneralParser, hasWholeMethod } from "./general-parser.ts";

/** How much pipelined input is buffered before the socket is paused. A paused socket would hide a disconnect. */
const READ_AHEAD_BYTES = 64 * 1024;
const HTTP2_PREFACE = "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";
const UNREADABLE: RequestHead = { lane: "general", method: "", target: "", version: "1.1", headers: Fields.none };

/** The connection that a reader works for. */
export interface Http1ReaderOwner {
  /** Whether the next request may begin. */
  readonly ready: boolean;
  /** Makes the request for a head. {@link begin} follows, once what has come of its body is read too. */
  createRequest(head: RequestHead): RawRequest;
  begin(raw: RawRequest): void;
  /** Called when the current request's body turns out to be bad. */
  fail(fault: Problem): void;
  sendContinue(): void;
  /** Called when all that can be read for now has been read. */
  onReadIdle(): void;
  /** Switches the connection to HTTP/2. It is defined only while the client may still open with HTTP/2's preface. */
  readonly toHttp2: (() => void) | undefined;
}

/** The protocol that a bodiless HTTP/1.1 request asks for. h2c is never passed on: its requests would skip the filters. */
function upgradeOf({ head, connectionHeader }: RawRequest): string | undefined {
  if (head.version !== "1.1" || head.method === "CONNECT" || !tokenList(connectionHeader).includes("upgrade"))
    return undefined;
  const protocol = head.headers.get("upgrade");
  return protocol && !tokenList(protocol).some((name) => /^(h2c?|http|tls)(\/|$)/.test(name)) ? protocol : undefined;
}

/** Splits the bytes of one HTTP/1 connection into requests. The fast parser is tried first for each one. */
export class Http1Reader {
  /** The body that is still arriving. */
  body: RequestBody | undefined;
  readonly #socket: Socket;
  readonly #context: ListenerContext;
  readonly #owner: Http1ReaderOwner;
  #unread = NO_BODY;
  #parser: GeneralParser | undefined;
  #reading = false;
  #paused = false;
  #stopped = false;

  constructor(socket: Socket, context: ListenerContext, owner: Http1ReaderOwner) {
    this.#socket = socket.on("data", this.#onData);
    this.#context = context;
    this.#owner = owner;
  }

  /** For a TCP socket with no TLS. */
  readInPlace(): void {
    readInPlace(this.#socket, (buffer, length) => {
      if (this.#stopped) return false;
      this.take(buffer, length);
      return true;
    });
  }

  /** Whether a request has begun to arrive, and is not all there. */
  get midRequest(): boolean {
    return this.#parser !== undefined || this.#unread.length > 0;
  }

  /** Takes the first `length` bytes of a buffer that the caller may use again. */
  take(buffer: Buffer, length: number): void {
    if (this.#stopped) return;
    let start = 0;
    if (!this.midRequest && this.#owner.ready) {
      start = this.#tryFastParser(buffer, length);
      if (start === length || this.#stopped) return;
    }
    this.#unread = Buffer.concat([this.#unread, buffer.subarray(start, length)]);
    this.resume();
  }

  /** Reads as far as the connection and the body's consumer allow. */
  resume(): void {
    if (this.#reading || this.#stopped) return;
    this.#reading = true;
    while (this.#unread.length > 0 && this.#step());
    this.#reading = false;
    if (this.#unread.length === 0) this.#unread = NO_BODY;
    if (this.#stopped) return;
    this.#pause(this.#unread.length >= READ_AHEAD_BYTES);
    this.#owner.onReadIdle();
  }

  /** Refuses the request that is arriving. */
  refuse(fault: Problem): void {
    const head = this.#parser?.head;
    if (this.body) return this.#owner.fail(fault);
    const raw = this.#owner.createRequest(head ?? UNREADABLE);
    raw.fault = fault;
    this.stop();
    this.#owner.begin(raw);
  }

  /** Throws away all that arrives from now on, and gives back what was not read. */
  stop(): Buffer {
    const unread = this.#unread;
    this.#stopped = true;
    this.#unread = NO_BODY;
    this.body?.abort();
    this.#endRequest();
    this.#pause(false);
    return unread;
  }

  /** Hands the socket to another reader, and puts the bytes that were not parsed back into it. */
  detach(): void {
    const unread = this.stop();
    this.#socket.pause().off("data", this.#onData).unshift(unread);
  }

  readonly #onData = (bytes: Buffer): void => this.take(bytes, bytes.length);

  #pause(paused: boolean): void {
    if (paused === this.#paused) return;
    this.#paused = paused;
    if (paused) this.#socket.pause();
    else this.#socket.resume();
  }

  #tryFastParser(buffer: Buffer, length: number): number {
    const end = Math.min(length, FAST_PARSER_MAX_BYTES, this.#context.limits.headerBytes);
    const head = parseSimpleHead(buffer.toString("latin1", 0, end));
    if (!head) return 0;
    this.#owner.begin(this.#owner.createRequest(head));
    return head.bytes;
  }

  #skip(bytes: number): void {
    this.#unread = this.#unread.subarray(bytes);
  }

  /** False when it has to wait. */
  #step(): boolean {
    if (this.body) return this.#stepBody(this.#parser!, this.body);
    if (this.#parser) return this.#stepHead(this.#parser);
    if (!this.#owner.ready) return false;
    const { toHttp2 } = this.#owner;
    if (toHttp2 && HTTP2_PREFACE.startsWith(this.#unread.toString("latin1", 0, HTTP2_PREFACE.length))) {
      if (this.#unread.length >= HTTP2_PREFACE.length) toHttp2();
      return false;
    }
    // RFC 9112 §2.2: empty lines before a request are ignored.
    const start = this.#unread.findIndex((byte) => byte !== 0x0d && byte !== 0x0a);
    if (start !== 0) {
      this.#skip(start < 0 ? this.#unread.length : start);
      return true;
    }
    const headEnd = this.#unread.indexOf("\r\n\r\n");
    const taken = headEnd < 0 ? 0 : this.#tryFastParser(this.#unread, headEnd + 4);
    if (taken > 0) this.#skip(taken);
    else if (hasWholeMethod(this.#unread)) this.#parser = new GeneralParser(this.#context.limits);
    else return false;
    return true;
  }

  #stepHead(parser: GeneralParser): boolean {
    this.#skip(parser.feedHead(this.#unread));
    if (parser.fault) this.refuse(parser.fault);
    if (parser.fault || !parser.head) return true;

    const raw = this.#owner.createRequest(parser.head);
    if (parser.complete) {
      raw.upgrade = upgradeOf(raw);
      this.#endRequest();
    } else {
      const source = { sendContinue: () => this.#owner.sendContinue(), resume: () => this.resume() };
      const body = (this.body = new RequestBody(raw, parser.bodyLength, this.#context.limits, source));
      while (!raw.fault && this.body && this.#unread.length > 0 && !body.full) {
        this.#feedBody(parser, body);
        raw.fault = parser.fault;
      }
      if (raw.fault) this.stop();
    }
    this.#owner.begin(raw);
    return true;
  }

  #stepBody(parser: GeneralParser, body: RequestBody): boolean {
    if (body.full) return false;
    this.#feedBody(parser, body);
    if (parser.fault) this.#owner.fail(parser.fault);
    return true;
  }

  #feedBody(parser: GeneralParser, body: RequestBody): void {
    this.#skip(parser.feedBody(this.#unread, body));
    if (parser.fault || !parser.complete) return;
    this.#endRequest();
    if (!body.destroyed) body.push(null);
  }

  #endRequest(): void {
    this.#parser?.close();
    this.#parser = this.body = undefined;
  }

  /** Once the client has finished sending: the fault, if that leaves a body incomplete. */
  get truncationFault(): Problem | undefined {
    return this.body && this.#unread.length === 0 ? REQUEST_FAULTS.malformed : undefined;
  }
}
