import { constants, type ServerHttp2Stream } from "node:http2";
import { Fields } from "../../http/fields.ts";
import type { Problem } from "../../http/local-response.ts";
import { type ConnectionInfo, RawRequest } from "../../http/raw-request.ts";
import { discard, type Response } from "../../http/response.ts";
import type { ListenerContext } from "../handler.ts";
import { RequestBody } from "../request-body.ts";
import { carriesBody, declaredLength, dropBody, httpDate, pipeBody } from "../response-body.ts";
import { http2Fields, readHttp2Head } from "./head.ts";

/** Each stream of a connection may have one slice waiting, and all of them count against the session's memory. */
export const HTTP2_SLICE_BYTES = 64 * 1024;
/** Headers have no flow control, so nothing else would stop them piling up for a client that does not read. */
const MOST_INTERIMS = 16;

/** The connection that an exchange belongs to. */
export interface Http2ExchangeOwner {
  readonly link: ConnectionInfo;
  readonly reception: ListenerContext;
  /** How many answers the desk still owes, also to streams that the client has reset. */
  unanswered: number;
  readonly broken: boolean;
  left(exchange: Http2Exchange, whole: boolean): void;
}

/** One request and its response on an HTTP/2 stream. */
export class Http2Exchange {
  /** How long the client has left a write unread. */
  blockedMs = 0;
  readonly #session: Http2ExchangeOwner;
  readonly #stream: ServerHttp2Stream;
  readonly #arrival: RawRequest;
  #body: RequestBody | undefined;
  #state: "answering" | "sending" | "handed-over" | "closed" = "answering";
  #response: Response | undefined;
  #blocked = false;
  #writtenBytes = 0;
  /** Those that go with the end of the stream. */
  #lastBytes = 0;
  #interims = 0;

  constructor(session: Http2ExchangeOwner, stream: ServerHttp2Stream, rawHeaders: string[]) {
    const { head, fault } = readHttp2Head(rawHeaders, session.reception.limits);
    this.#session = session;
    this.#stream = stream;
    this.#arrival = new RawRequest(session.link, head, this);
    this.#arrival.fault = fault;
    stream.on("close", () => this.#closed());
    if (stream.endAfterHeaders) return;
    // After a reset that says NO_ERROR, Node would wait for someone to read the rest of the body.
    stream.on("aborted", () => process.nextTick(() => stream.destroy()));
    const length = head.headers.get("content-length");
    if (length !== "0") this.#receiveBody(length === undefined ? undefined : Number(length));
  }

  /** Asks the desk. With a fault, it is asked for the refusal. */
  begin(fault?: Problem): void {
    this.#arrival.fault ??= fault;
    const answer = this.#session.reception.handler.respond(this.#arrival);
    if (answer instanceof Promise) void this.#await(answer, this.#arrival.fault);
    else this.#send(answer);
  }

  interim(_arrival: RawRequest, status: number, headers: Fields): void {
    if (this.#state !== "answering" || this.#isGone || ++this.#interims > MOST_INTERIMS) return;
    const fields: Record<string, string[]> = Object.create(null);
    const raw = http2Fields(headers);
    for (let i = 0; i < raw.length; i += 2) (fields[raw[i]!] ??= []).push(raw[i + 1]!);
    this.#stream.additionalHeaders({ ...fields, ":status": status });
  }

  tick(elapsedMs: number): void {
    const fault = this.#body?.tick(elapsedMs);
    if (fault) this.#fail(fault);
    if (this.#state === "handed-over") this.#declineRest();
    if (this.#blocked) this.blockedMs += elapsedMs;
  }

  /** Resets the stream, so that the response cannot be taken for whole. */
  cut(): void {
    this.#stream.destroy(new Error("the response was cut short"));
  }

  get #isGone(): boolean {
    return this.#stream.closed || this.#stream.destroyed;
  }

  #receiveBody(length: number | undefined): void {
    const stream = this.#stream;
    const body = (this.#body = new RequestBody(this.#arrival, length, this.#session.reception.limits, {
      invite: () => this.interim(this.#arrival, 100, Fields.none),
      resume: () => stream.resume(),
    }));
    stream.on("data", (piece: Buffer) => {
      const fault = this.#body?.receive(piece);
      if (fault) this.#fail(fault);
      else if (body.full) stream.pause();
    });
    stream.on("end", () => {
      // Node also ends the stream when it is reset.
      if (this.#isGone) body.cutShort();
      else if (!body.destroyed) body.push(null);
      this.#body = undefined;
    });
  }

  #dropRequestBody(): void {
    this.#body?.cutShort();
    this.#body = undefined;
  }

  #fail(fault: Problem): void {
    this.#dropRequestBody();
    if (this.#arrival.fault) return;
    this.#arrival.fault = fault;
    if (this.#state !== "answering") return;
    this.#arrival.abort();
    this.begin();
  }

  async #await(answer: Promise<Response>, askedWith: Problem | undefined): Promise<void> {
    this.#session.unanswered++;
    const response = await answer;
    this.#session.unanswered--;
    if (askedWith === this.#arrival.fault) this.#send(response);
    else discard(response);
  }

  #send(response: Response): void {
    if (this.#state !== "answering" || this.#isGone) return discard(response);
    this.#state = "sending";
    this.#response = response;
    const { status, body } = response;
    const { method } = this.#arrival.head;
    // Node sends no body with a 205, and no status above 599, which RFC 9110 §15 has clients take for a 5xx.
    const length = status === 205 ? 0 : declaredLength(method, response);
    const fields = [":status", status > 599 ? "502" : String(status), ...http2Fields(response.headers)];
    if (length !== undefined) fields.push("content-length", String(length));
    if (!response.dated && !response.headers.has("date")) {
      fields.push("date", httpDate(this.#session.reception.clock.nowMs()));
    }
    const endStream = !carriesBody(method, status) || status === 205 || (Buffer.isBuffer(body) && length === 0);
    try {
      this.#stream.respond(fields, { endStream });
    } catch {
      return this.cut();
    }
    if (endStream) {
      dropBody(response);
      this.#end();
    } else if (Buffer.isBuffer(body) && body.length <= HTTP2_SLICE_BYTES) {
      this.#end(body);
    } else {
      pipeBody(body, length, HTTP2_SLICE_BYTES, (slice) => this.#write(slice)).then(
        () => this.#end(),
        () => this.cut(),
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
    if (!whole) this.#arrival.abort();
    this.#dropRequestBody();
    if (response && !whole) discard(response);
    else response?.release?.();
    this.#session.reception.handler.finished(
      this.#arrival,
      response,
      this.#writtenBytes + (whole ? this.#lastBytes : 0),
      whole,
    );
    this.#session.left(this, whole);
  }
}
