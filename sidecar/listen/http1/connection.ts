import type { Socket } from "node:net";
import { Fields } from "../../http/fields.ts";
import { tokenList } from "../../http/hop-by-hop.ts";
import type { Problem } from "../../http/local-response.ts";
import { type ConnectionInfo, RawRequest, type RequestHead } from "../../http/raw-request.ts";
import { discard, dropBody, type Response } from "../../http/response.ts";
import type { AcceptedConnection } from "../acceptor.ts";
import { REQUEST_FAULTS } from "../faults.ts";
import { type ClientConnection, LINGER_MS, type ListenerContext } from "../handler.ts";
import { splice } from "../tunnel.ts";
import { Http1Reader, type Http1ReaderOwner } from "./reader.ts";
import { Http1Writer, isDelimited } from "./writer.ts";

/** Up to this much of an unwanted request body is read and discarded, to keep the connection open. */
const DISCARD_MAX_BYTES = 256 * 1024;
const FIRST_PROBE_MS = 100;
/** A client that finishes sending in the middle of a response has probably left. Only a write would tell. */
const HALF_CLOSED_SILENCE_MS = 1000;

function wantsKeepAlive({ head, connectionHeader }: RawRequest): boolean {
  // What a client has sent ahead for a tunnel that is refused must not be read as requests.
  if (head.method === "CONNECT") return false;
  if (connectionHeader === undefined) return head.version === "1.1";
  if (connectionHeader === "keep-alive") return true;
  const options = tokenList(connectionHeader);
  return !options.includes("close") && (head.version === "1.1" || options.includes("keep-alive"));
}

/** One client's HTTP/1 connection: one request at a time is answered, in the order of arrival. */
export class Http1Connection implements ClientConnection, Http1ReaderOwner {
  readonly reader: Http1Reader;
  toHttp2: (() => void) | undefined;
  readonly #writer: Http1Writer;
  readonly #socket: Socket;
  readonly #info: ConnectionInfo;
  readonly #context: ListenerContext;
  #state: "reading" | "handling" | "sending" | "tunnel" | "http2" | "closing" = "reading";
  #raw: RawRequest | undefined;
  #response: Response | undefined;
  #keepAlive = true;
  #isDraining = false;
  #clientEnded: "no" | "early" | "mid-response" = "no";
  #idleMs = 0;
  #headMs = 0;
  #probe: NodeJS.Timeout | undefined;

  constructor(accepted: AcceptedConnection, info: ConnectionInfo, context: ListenerContext) {
    this.#socket = accepted.socket;
    this.#info = info;
    this.#context = context;
    this.reader = new Http1Reader(accepted.socket, context, this);
    this.#writer = new Http1Writer(accepted, context.clock, () => {
      this.#sent();
      this.reader.resume();
    });
    accepted.socket.on("end", () => this.#ended()).on("close", () => this.#closed());
  }

  get ready(): boolean {
    return this.#state === "reading";
  }

  /** Hands the socket to `takeOver` if the client opens with HTTP/2's preface. */
  offerHttp2(takeOver: () => void): void {
    this.toHttp2 = () => {
      this.#state = "http2";
      this.reader.detach();
      takeOver();
    };
  }

  createRequest(head: RequestHead): RawRequest {
    const { counts, limits } = this.#context;
    this.toHttp2 = undefined;
    if (head.lane === "fast") counts.fast++;
    else counts.general++;
    const raw = new RawRequest(this.#info, head, this);
    if (head.target.length > limits.urlBytes) raw.fault = REQUEST_FAULTS.urlLength;
    return raw;
  }

  begin(raw: RawRequest): void {
    this.#state = "handling";
    this.#raw = raw;
    this.#idleMs = this.#headMs = 0;
    const pending = this.#context.handler.respond(raw);
    if (pending instanceof Promise) void this.#await(raw, pending);
    else this.#send(raw, pending);
  }

  fail(fault: Problem): void {
    const raw = this.#raw;
    this.#keepAlive = false;
    if (raw) raw.fault = fault;
    if (this.#state === "handling") raw!.abort();
    this.reader.stop();
    if (this.#state === "handling") this.begin(raw!);
    else if (this.#state === "reading") this.#close();
  }

  sendContinue(): void {
    if (this.#state === "handling") this.#writer.interim(100, Fields.none);
  }

  interim(raw: RawRequest, status: number, headers: Fields): void {
    const isAwaited = raw === this.#raw && this.#state === "handling";
    if (isAwaited && raw.head.version === "1.1") this.#writer.interim(status, headers);
  }

  onReadIdle(): void {
    if (this.#clientEnded === "no") return;
    const fault = this.reader.truncationFault;
    if (fault) this.fail(fault);
    else if (this.#state === "reading") this.#close();
    else if (this.#state === "handling") this.#probeAfter(FIRST_PROBE_MS);
  }

  tick(elapsedMs: number): void {
    const { limits } = this.#context;
    const fault = this.reader.body?.tick(elapsedMs);
    if (fault) return this.fail(fault);
    // Each timeout is checked before time is added to it, since the first sweep may come just after the wait began.
    if (this.#state === "sending") {
      const writer = this.#writer;
      const silenceMs = this.#clientEnded === "mid-response" ? HALF_CLOSED_SILENCE_MS : Infinity;
      if (writer.waitedMs >= (writer.blocked ? limits.sendMs : silenceMs)) {
        if (writer.blocked) this.#context.counts.refuse("send-timeout");
        writer.abort();
      }
      writer.waitedMs += elapsedMs;
    } else if (this.#state === "closing") {
      if (this.#idleMs >= LINGER_MS) this.#socket.destroy();
      this.#idleMs += elapsedMs;
    } else if (this.#state === "reading" && !this.reader.body) {
      if (!this.reader.midRequest) {
        if (this.#idleMs >= limits.idleMs) this.#close();
        else this.#idleMs += elapsedMs;
      } else if (this.#headMs >= limits.headerMs) this.reader.refuse(REQUEST_FAULTS.headerTimeout);
      else this.#headMs += elapsedMs;
    }
  }

  drain(): void {
    this.#isDraining = true;
  }

  abort(): void {
    this.#writer.abort();
  }

  async #await(raw: RawRequest, pending: Promise<Response>): Promise<void> {
    const response = await pending;
    if (this.#raw !== raw || this.#state !== "handling") return discard(response);
    this.#send(raw, response);
    this.reader.resume();
  }

  #send(raw: RawRequest, response: Response): void {
    const { body } = this.reader;
    const bodyIsInTheWay =
      body !== undefined &&
      (body.expectsContinue || (response.status >= 300 && body.remainingBytes > DISCARD_MAX_BYTES));
    this.#keepAlive =
      !this.#isDraining && !raw.fault && !bodyIsInTheWay && wantsKeepAlive(raw) && isDelimited(raw.head, response);
    this.#state = "sending";
    this.#response = response;
    this.#writer.send(raw.head, response, this.#keepAlive);
  }

  #sent(): void {
    if (this.#state !== "sending") return;
    const { tunnel } = this.#response!;
    if (tunnel) {
      this.#state = "tunnel";
      return splice(this.#socket, this.reader.stop(), tunnel, (bytes) => (this.#writer.bodyBytes += bytes));
    }
    this.#state = "reading";
    this.#finish(true);
    if (this.#keepAlive) this.reader.body?.abort();
    else this.#close();
  }

  #finish(whole: boolean): void {
    const [raw, response] = [this.#raw!, this.#response];
    this.#raw = this.#response = undefined;
    if (!whole) raw.abort();
    if (!whole && response) dropBody(response);
    response?.release?.();
    this.#context.handler.finished(raw, response, response ? this.#writer.bodyBytes : 0, whole);
  }

  #close(): void {
    this.#state = "closing";
    this.#idleMs = 0;
    this.reader.stop();
    this.#socket.end();
  }

  #probeAfter(delayMs: number): void {
    this.#probe ??= setTimeout(() => {
      this.#probe = undefined;
      if (this.#state === "handling" && this.#writer.probe()) this.#probeAfter(delayMs * 2);
    }, delayMs);
  }

  #ended(): void {
    this.#clientEnded = this.#state === "sending" && !this.#writer.isQueued ? "mid-response" : "early";
    if (this.#state !== "tunnel") this.onReadIdle();
  }

  #closed(): void {
    const wasTunnel = this.#state === "tunnel";
    this.#state = "closing";
    clearTimeout(this.#probe);
    if (!wasTunnel) this.#response?.tunnel?.destroy();
    if (this.#raw) this.#finish(wasTunnel);
    this.reader.stop();
  }
}
