import type { Socket } from "node:net";
import { Fields } from "../../http/fields.ts";
import { tokenList } from "../../http/hop-by-hop.ts";
import type { Problem } from "../../http/local-response.ts";
import { type ConnectionInfo, RawRequest, type RequestHead } from "../../http/raw-request.ts";
import { discard, type Response } from "../../http/response.ts";
import type { AcceptedConnection } from "../acceptor.ts";
import { REQUEST_FAULTS } from "../faults.ts";
import { type ClientConnection, LINGER_MS, type ListenerContext } from "../handler.ts";
import { dropBody } from "../response-body.ts";
import { splice } from "../tunnel.ts";
import { Http1Reader, type Http1ReaderOwner } from "./reader.ts";
import { Http1Writer, isDelimited } from "./writer.ts";

/** So much of a body that nobody wants is read and thrown away, to keep the connection. */
const DISCARD_MAX_BYTES = 256 * 1024;
const FIRST_PROBE_MS = 100;
/** A client that finishes sending in the middle of a response has probably left. Only a write would tell. */
const HALF_CLOSED_SILENCE_MS = 1000;

function wantsKeepAlive({ head, connectionHeader: connection }: RawRequest): boolean {
  // What a client has sent ahead for a tunnel that is refused must not be read as requests.
  if (head.method === "CONNECT") return false;
  if (connection === undefined) return head.version === "1.1";
  if (connection === "keep-alive") return true;
  const options = tokenList(connection);
  return !options.includes("close") && (head.version === "1.1" || options.includes("keep-alive"));
}

/** One client's HTTP/1 connection: one request at a time is answered, in the order of arrival. */
export class Http1Connection implements ClientConnection, Http1ReaderOwner {
  readonly reader: Http1Reader;
  toHttp2: (() => void) | undefined;
  readonly #writer: Http1Writer;
  readonly #socket: Socket;
  readonly #link: ConnectionInfo;
  readonly #reception: ListenerContext;
  #state: "reading" | "answering" | "sending" | "tunnel" | "http2" | "closing" = "reading";
  #arrival: RawRequest | undefined;
  #response: Response | undefined;
  #keepAlive = true;
  #dismissed = false;
  #clientEnded: "no" | "early" | "mid-response" = "no";
  #idleMs = 0;
  #headMs = 0;
  #probe: NodeJS.Timeout | undefined;

  constructor(accepted: AcceptedConnection, link: ConnectionInfo, reception: ListenerContext) {
    this.#socket = accepted.socket;
    this.#link = link;
    this.#reception = reception;
    this.reader = new Http1Reader(accepted.socket, reception, this);
    this.#writer = new Http1Writer(accepted, reception.clock, () => {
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

  arrive(head: RequestHead): RawRequest {
    const { counts, limits } = this.#reception;
    this.toHttp2 = undefined;
    if (head.lane === "fast") counts.fast++;
    else counts.general++;
    const arrival = new RawRequest(this.#link, head, this);
    if (head.target.length > limits.urlBytes) arrival.fault = REQUEST_FAULTS.urlLength;
    return arrival;
  }

  begin(arrival: RawRequest): void {
    this.#state = "answering";
    this.#arrival = arrival;
    this.#idleMs = this.#headMs = 0;
    const answer = this.#reception.handler.respond(arrival);
    if (answer instanceof Promise) void this.#await(arrival, answer);
    else this.#send(arrival, answer);
  }

  fail(fault: Problem): void {
    const arrival = this.#arrival;
    this.#keepAlive = false;
    if (arrival) arrival.fault = fault;
    if (this.#state === "answering") arrival!.abort();
    this.reader.stop();
    if (this.#state === "answering") this.begin(arrival!);
    else if (this.#state === "reading") this.#close();
  }

  invite(): void {
    if (this.#state === "answering") this.#writer.interim(100, Fields.none);
  }

  interim(arrival: RawRequest, status: number, headers: Fields): void {
    const isAwaited = arrival === this.#arrival && this.#state === "answering";
    if (isAwaited && arrival.head.version === "1.1") this.#writer.interim(status, headers);
  }

  settle(): void {
    if (this.#clientEnded === "no") return;
    const fault = this.reader.starved;
    if (fault) this.fail(fault);
    else if (this.#state === "reading") this.#close();
    else if (this.#state === "answering") this.#probeAfter(FIRST_PROBE_MS);
  }

  tick(elapsedMs: number): void {
    const { limits } = this.#reception;
    const fault = this.reader.body?.tick(elapsedMs);
    if (fault) return this.fail(fault);
    // Each wait is judged before it grows: the first sweep may come just after it began.
    if (this.#state === "sending") {
      const writer = this.#writer;
      const silenceMs = this.#clientEnded === "mid-response" ? HALF_CLOSED_SILENCE_MS : Infinity;
      if (writer.waitedMs >= (writer.blocked ? limits.sendMs : silenceMs)) {
        if (writer.blocked) this.#reception.counts.refuse("send-timeout");
        writer.cut();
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

  dismiss(): void {
    this.#dismissed = true;
  }

  cut(): void {
    this.#writer.cut();
  }

  async #await(arrival: RawRequest, answer: Promise<Response>): Promise<void> {
    const response = await answer;
    if (this.#arrival !== arrival || this.#state !== "answering") return discard(response);
    this.#send(arrival, response);
    this.reader.resume();
  }

  #send(arrival: RawRequest, response: Response): void {
    const { body } = this.reader;
    const bodyIsInTheWay =
      body !== undefined &&
      (body.awaitsInvitation || (response.status >= 300 && body.remainingBytes > DISCARD_MAX_BYTES));
    this.#keepAlive =
      !this.#dismissed &&
      !arrival.fault &&
      !bodyIsInTheWay &&
      wantsKeepAlive(arrival) &&
      isDelimited(arrival.head, response);
    this.#state = "sending";
    this.#response = response;
    this.#writer.send(arrival.head, response, this.#keepAlive);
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
    if (this.#keepAlive) this.reader.body?.cutShort();
    else this.#close();
  }

  #finish(whole: boolean): void {
    const [arrival, response] = [this.#arrival!, this.#response];
    this.#arrival = this.#response = undefined;
    if (!whole) arrival.abort();
    if (!whole && response) dropBody(response);
    response?.release?.();
    this.#reception.handler.finished(arrival, response, response ? this.#writer.bodyBytes : 0, whole);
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
      if (this.#state === "answering" && this.#writer.probe()) this.#probeAfter(delayMs * 2);
    }, delayMs);
  }

  #ended(): void {
    this.#clientEnded = this.#state === "sending" && !this.#writer.isQueued ? "mid-response" : "early";
    if (this.#state !== "tunnel") this.settle();
  }

  #closed(): void {
    const wasTunnel = this.#state === "tunnel";
    this.#state = "closing";
    clearTimeout(this.#probe);
    if (!wasTunnel) this.#response?.tunnel?.destroy();
    if (this.#arrival) this.#finish(wasTunnel);
    this.reader.stop();
  }
}
