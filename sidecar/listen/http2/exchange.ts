import { constants, type ServerHttp2Stream } from "node:http2";
import { formatHttpDate } from "../../http/date.ts";
import { Fields } from "../../http/fields.ts";
import type { Problem } from "../../http/local-response.ts";
import { type ConnectionInfo, RawRequest } from "../../http/raw-request.ts";
import { discard, dropBody, type Response } from "../../http/response.ts";
import type { ListenerContext } from "../handler.ts";
import { RequestBody } from "../request-body.ts";
import { carriesBody, declaredLength, pipeBody } from "../response-body.ts";
import { http2Fields, readHttp2Head } from "./head.ts";

/** Each stream of a connection may have one slice waiting, and all of them count against the session's memory. */
export const HTTP2_SLICE_BYTES = 64 * 1024;
/** Headers have no flow control, so nothing else would stop them piling up for a client that does not read. */
const MAX_INTERIMS = 16;

/** The connection that an exchange belongs to. */
export interface Http2ExchangeOwner {
  readonly info: ConnectionInfo;
  readonly context: ListenerContext;
  /** How many responses the handler still owes, also to streams that the client has reset. */
  pendingResponses: number;
  readonly broken: boolean;
  left(exchange: Http2Exchange, whole: boolean): void;
}

/** One request and its response on an HTTP/2 stream. */
export class Http2Exchange {
  /** How long the client has left a write unread. */
  blockedMs = 0;
  readonly #session: Http2ExchangeOwner;
  readonly #stream: ServerHttp2Stream;
  readonly #raw: RawRequest;
  #body: RequestBody | undefined;
  #state: "handling" | "sending" | "handed-over" | "closed" = "handling";
  #response: Response | undefined;
  #blocked = false;
  #writtenBytes = 0;
  /** Those that go with the end of the stream. */
  #lastBytes = 0;
  #interims = 0;

  constructor(session: Http2ExchangeOwner, stream: ServerHttp2Stream, rawHeaders: string[]) {
    const { head, fault } = readHttp2Head(rawHeaders, session.context.limits);
    this.#session = session;
    this.#stream = stream;
    this.#raw = new RawRequest(session.info, head, this);
    this.#raw.fault = fault;
    stream.on("close", () => this.#closed());
    if (stream.endAfterHeaders) return;
    // After a reset that says NO_ERROR, Node would wait for someone to read the rest of the body.
    stream.on("aborted", () => process.nextTick(() => stream.destroy()));
    const length = head.headers.get("content-length");
    if (length !== "0") this.#receiveBody(length === undefined ? undefined : Number(length));
  }

  /** Calls the handler, which gives an error response if there is a fault. */
  begin(fault?: Problem): void {
    this.#raw.fault ??= fault;
    const pending = this.#session.context.handler.respond(this.#raw);
    if (pending instanceof Promise) void this.#await(pending, this.#raw.fault);
    else this.#send(pending);
  }

  interim(_raw: RawRequest, status: number, headers: Fields): void {
    if (this.#state !== "handling" || this.#isGone || ++this.#interims > MAX_INTERIMS) return;
    const fields: Record<string, string[]> = Object.create(null);
    const list = http2Fields(headers);
    for (let i = 0; i < list.length; i += 2) (fields[list[i]!] ??= []).push(list[i + 1]!);
    this.#stream.additionalHeaders({ ...fields, ":status": status });
  }

  tick(elapsedMs: number): void {
    const fault = this.#body?.tick(elapsedMs);
    if (fault) this.#fail(fault);
    if (this.#state === "handed-over") this.#declineRest();
    if (this.#blocked) this.blockedMs += elapsedMs;
  }

  /** Resets the stream, so that the response cannot be taken for whole. */
  abort(): void {
    this.#stream.destroy(new Error("the response was cut short"));
  }

  get #isGone(): boolean {
    return this.#stream.closed || this.#stream.destroyed;
  }

  #receiveBody(length: number | undefined): void {
    const stream = this.#stream;
    const body = (this.#body = new RequestBody(this.#raw, length, this.#session.context.limits, {
      sendContinue: () => this.interim(this.#raw, 100, Fields.none),
      resume: () => stream.resume(),
    }));
    stream.on("data", (piece: Buffer) => {
      const fault = this.#body?.receive(piece);
      if (fault) this.#fail(fault);
      else if (body.full) stream.pause();
    });
    stream.on("end", () => {
      // Node also ends the stream when it is reset.
      if (this.#isGone) body.abort();
      else if (!body.destroyed) body.push(null);
      this.#body = undefined;
    });
  }

  #dropRequestBody(): void {
    this.#body?.abort();
    this.#body = undefined;
  }

  #fail(fault: Problem): void {
    this.#dropRequestBody();
    if (this.#raw.fault) return;
    this.#raw.fault = fault;
    if (this.#state !== "handling") return;
    this.#raw.abort();
    this.begin();
  }

  async #await(pending: Promise<Response>, faultAtStart: Problem | undefined): Promise<void> {
    this.#session.pendingResponses++;
    const response = await pending;
    this.#session.pendingResponses--;
    if (faultAtStart === this.#raw.fault) this.#send(response);
    else discard(response);
  }

  #send(response: Response): void {
    if (this.#state !== "handling" || this.#isGone) return discard(response);
    this.#state = "sending";
    this.#response = response;
    const { status, body } = response;
    const { method } = this.#raw.head;
    // Node sends no body with a 205, and no status above 599, which RFC 9110 §15 has clients take for a 5xx.
    const length = status === 205 ? 0 : declaredLength(method, response);
    const fields = [":status", status > 599 ? "502" : String(status), ...http2Fields(response.headers)];
    if (length !== undefined) fields.push("content-length", String(length));
    if (!response.dated && !response.headers.has("date")) {
      fields.push("date", formatHttpDate(this.#session.context.clock.nowMs()));
    }
    const endStream = !carriesBody(method, status) || status === 205 || (Buffer.isBuffer(body) && length === 0);
    try {
      this.#stream.respond(fields, { endStream });
    } catch {
      return this.abort();
    }
    if (endStream) {
      dropBody(response);
      this.#end();
    } else if (Buffer.isBuffer(body) && body.length <= HTTP2_SLICE_BYTES) {
      this.#end(body);
    } else {
      pipeBody(body, length, HTTP2_SLICE_BYTES, (slice) => this.#write(slice)).then(
        () => this.#end(),
        () => this.abort(),
      );
    }
  }

  #write(slice: Buffer): Promise<void> {
    this.#blocked = true;
    return new Promise((resolve, reject) => {
      this.#stream.write(slice, (error) => {
        [this.#blocked, this.blockedMs] = [false, 0];
        if (error || this.#isGone) return reject(error ?? new Error("the stream was reset"));
        this.#writtenBytes += slice.length;
        resolve();
      });
    });
  }

  #end(last?: Buffer): void {
    if (this.#state !== "sending" || this.#isGone) return;
    this.#state = "handed-over";
    this.#blocked = true;
    this.#lastBytes = last?.length ?? 0;
    if (!this.#stream.writableEnded) this.#stream.end(last);
    if (!this.#stream.endAfterHeaders) this.#dropRequestBody();
  }

  /** RFC 9113 §8.1: once the whole response is out, a reset with no error tells the client to stop sending. */
  #declineRest(): void {
    if (!this.#isGone && this.#stream.state.localClose) this.#stream.close(constants.NGHTTP2_NO_ERROR);
  }

  #closed(): void {
    const response = this.#response;
    const whole = this.#state === "handed-over" && this.#stream.rstCode === 0 && !this.#session.broken;
    this.#state = "closed";
    if (!whole) this.#raw.abort();
    this.#dropRequestBody();
    if (response && !whole) discard(response);
    else response?.release?.();
    this.#session.context.handler.finished(
      this.#raw,
      response,
      this.#writtenBytes + (whole ? this.#lastBytes : 0),
      whole,
    );
    this.#session.left(this, whole);
  }
}
