import { constants, performServerHandshake, type ServerHttp2Session, type ServerHttp2Stream } from "node:http2";
import type { ConnectionInfo } from "../../http/raw-request.ts";
import { copyStreamTables } from "../../runtime/node/http2-tables.ts";
import { isDueForCopy } from "../../runtime/node/short-lived-map.ts";
import { type AcceptedConnection, reset } from "../acceptor.ts";
import { REQUEST_FAULTS } from "../faults.ts";
import { type ClientConnection, LINGER_MS, type ListenerContext } from "../handler.ts";
import type { ListenerLimits } from "../limits.ts";
import { HTTP2_SLICE_BYTES, Http2Exchange, type Http2ExchangeOwner } from "./exchange.ts";

const MIB = 1024 * 1024;
/** Uploads on one connection share this window. Each has the protocol's 64 KiB of its own. */
const CONNECTION_WINDOW_BYTES = MIB;
const MAX_FIELDS = 2000;
/** RFC 9113 §6.5.2 counts so much for each field, besides its name and value. */
const FIELD_OVERHEAD_BYTES = 32;
/** A client may leave so many times its limit of streams unfinished. Each whole response earns one back, as does time. */
const RESET_ALLOWANCE = 4;
const RESETS_PER_SECOND = 20;

function sessionOptions({ headerBytes, http2Streams }: ListenerLimits): Parameters<typeof performServerHandshake>[1] {
  return {
    // Above the list size Node resets the stream. It is set well above the cap, so that a client gets a 431 to read.
    settings: {
      maxConcurrentStreams: http2Streams,
      maxHeaderListSize: 2 * headerBytes + MAX_FIELDS * FIELD_OVERHEAD_BYTES,
    },
    maxHeaderListPairs: MAX_FIELDS,
    maxSessionMemory: 4 + Math.ceil((2 * headerBytes + http2Streams * HTTP2_SLICE_BYTES) / MIB),
    maxSendHeaderBlockLength: MIB,
    // A field that an origin repeats is passed on as it came.
    strictSingleValueFields: false,
  };
}

/** One client's HTTP/2 connection. Node's session does the framing; this holds it to the caps. */
export class Http2Connection implements ClientConnection, Http2ExchangeOwner {
  readonly info: ConnectionInfo;
  readonly context: ListenerContext;
  pendingResponses = 0;
  readonly #accepted: AcceptedConnection;
  readonly #session: ServerHttp2Session;
  #exchanges = new Set<Http2Exchange>();
  #takenSinceCopy = 0;
  /** As the client was told, whatever edits follow. */
  readonly #maxStreams: number;
  #resets = 0;
  #lastStreamId = 0;
  #hasSettings = false;
  #isDraining = false;
  /** Defined from the GOAWAY on: how long the client has to close its side, once no stream is left. */
  #lingerMs: number | undefined;
  #idleMs = 0;
  #headMs = 0;

  /** What has been read from the socket already must be back in it. */
  constructor(accepted: AcceptedConnection, info: ConnectionInfo, context: ListenerContext) {
    this.info = info;
    this.context = context;
    this.#accepted = accepted;
    this.#maxStreams = context.limits.http2Streams;
    // A client that sends no more cannot open its window either.
    accepted.socket.on("end", () => accepted.socket.destroy());
    this.#session = performServerHandshake(accepted.socket, sessionOptions(context.limits));
    this.#session.setLocalWindowSize(CONNECTION_WINDOW_BYTES);
    this.#session
      .on("error", () => context.counts.refuse("http2-protocol"))
      .once("remoteSettings", () => (this.#hasSettings = true))
      .on("stream", (stream, _headers, _flags, rawHeaders) => this.#take(stream, rawHeaders));
  }

  get broken(): boolean {
    return this.#session.destroyed;
  }

  left(exchange: Http2Exchange, whole: boolean): void {
    this.#exchanges.delete(exchange);
    this.context.counts.openStreams--;
    if (whole) this.#resets = Math.max(0, this.#resets - 1);
    else this.#countReset();
  }

  tick(elapsedMs: number): void {
    this.#resets = Math.max(0, this.#resets - (RESETS_PER_SECOND * elapsedMs) / 1000);
    if (this.#exchanges.size > 0) return this.#tickExchanges(elapsedMs);
    const { limits } = this.context;
    // Each wait is checked before it grows: the first sweep may come just after it began.
    if (this.#lingerMs !== undefined || this.broken) {
      if (this.#idleMs >= (this.#lingerMs ?? LINGER_MS)) this.#accepted.socket.destroy();
    } else if (this.#idleMs >= limits.idleMs || this.#headMs >= limits.headerMs) {
      this.#goAway();
    } else if (!this.#hasSettings || this.#session.state.lastProcStreamID! > this.#lastStreamId) {
      // nghttp2 has begun a stream that Node has not shown: its headers are not all here.
      this.#headMs += elapsedMs;
    }
    this.#idleMs += elapsedMs;
  }

  drain(): void {
    this.#isDraining = true;
    // A client that has only just come gets one turn, or it would connect again and again for nothing.
    if (this.#lastStreamId > 0) this.#goAway();
  }

  abort(): void {
    // After a GOAWAY, Node's client takes a bare TCP reset for the proper end of every stream.
    for (const exchange of this.#exchanges) exchange.abort();
    setImmediate(reset, this.#accepted);
  }

  #take(stream: ServerHttp2Stream, rawHeaders: string[]): void {
    const { counts, limits } = this.context;
    stream.on("error", () => {});
    if (this.#isDraining && this.#lastStreamId === 0) setImmediate(() => this.#goAway());
    this.#lastStreamId = stream.id!;
    this.#idleMs = this.#headMs = 0;
    // A reset frees a stream at once, but not the work behind it (CVE-2023-44487).
    if (stream.closed || this.pendingResponses >= 2 * this.#maxStreams) {
      stream.close(constants.NGHTTP2_REFUSED_STREAM);
      return this.#countReset();
    }
    // Streams hold memory as connections do, so they cannot be allowed to multiply that cap.
    const isFull = this.#exchanges.size > 0 && counts.openStreams >= limits.connections + this.#maxStreams;
    if (isDueForCopy(++this.#takenSinceCopy, this.#exchanges.size)) this.#copyTables();
    const exchange = new Http2Exchange(this, stream, rawHeaders);
    this.#exchanges.add(exchange);
    counts.http2++;
    counts.openStreams++;
    exchange.begin(isFull ? REQUEST_FAULTS.connections : undefined);
  }

  #copyTables(): void {
    this.#takenSinceCopy = 0;
    this.#exchanges = new Set(this.#exchanges);
    copyStreamTables(this.#session);
  }

  #tickExchanges(elapsedMs: number): void {
    const { limits, counts } = this.context;
    const overdue = [...this.#exchanges].filter((exchange) => exchange.blockedMs >= limits.sendMs);
    if (overdue.length > 0) counts.refuse("send-timeout");
    // If nothing moves, a stream's reset would only queue up behind what the client does not read.
    if (overdue.length === this.#exchanges.size) return this.abort();
    for (const exchange of overdue) exchange.abort();
    for (const exchange of this.#exchanges) exchange.tick(elapsedMs);
  }

  #countReset(): void {
    if (++this.#resets <= RESET_ALLOWANCE * this.#maxStreams || this.#lingerMs !== undefined || this.broken) return;
    this.context.counts.refuse("http2-flood");
    this.#session.goaway(constants.NGHTTP2_ENHANCE_YOUR_CALM);
    this.#goAway();
  }

  /** The streams that have begun are finished. RFC 9113 §6.8 lets the client send any later one elsewhere. */
  #goAway(): void {
    if (this.#lingerMs !== undefined) return;
    // The end of a response may still lie in the kernel, and closing under a client that acknowledges it would lose it.
    this.#lingerMs = this.#exchanges.size > 0 ? this.context.limits.sendMs : LINGER_MS;
    this.#idleMs = 0;
    this.#session.close();
  }
}
