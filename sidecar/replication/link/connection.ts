import { EventEmitter } from "node:events";
import type { ClientHttp2Session, ClientHttp2Stream, Http2Session, Http2Stream } from "node:http2";
import type { Duplex } from "node:stream";
import { createWebSocketStream, type WebSocket } from "ws";
import { cancel } from "./bodies.ts";
import { HANDSHAKE_MS, HEARTBEAT_MS, MAX_MISSED_HEARTBEATS, SESSION_WINDOW_BYTES } from "./protocol.ts";

/**
 * The layers of one link: WebSocket, TLS and HTTP/2. When any of them ends, all do. It emits `alive` at each heartbeat
 * if anything has arrived since the last.
 */
export class LinkConnection extends EventEmitter<{ alive: [] }> {
  /** The WebSocket's byte stream, which TLS runs on. */
  readonly stream: Duplex;
  /** Resolves when the connection is gone, which may be after {@link closed}. */
  readonly ended: Promise<Error>;
  roundTripMs: number | undefined;

  readonly #socket: WebSocket;
  readonly #closing = new AbortController();
  readonly #end: (error: Error) => void;
  readonly #timer: NodeJS.Timeout;
  #session: Http2Session | undefined;
  #control: Http2Stream | undefined;
  #streams = 0;
  #isEnded = false;
  #silentTicks = 0;

  constructor(socket: WebSocket) {
    super();
    const { promise, resolve } = Promise.withResolvers<Error>();
    [this.ended, this.#end, this.#socket] = [promise, resolve, socket];
    this.stream = createWebSocketStream(socket).on("error", (error) => this.destroy(error));
    // An error from what arrived just before the close, such as a TLS alert, is the better reason, so it goes first.
    socket.once("close", () => setImmediate(() => this.destroy(new Error("the connection was closed"))));
    socket.on("message", () => void (this.#control && (this.#silentTicks = 0)));
    // Silence is counted in ticks and not in time, so that a pause of this process is not held against the other side.
    this.#timer = setInterval(() => this.#tick(), HEARTBEAT_MS);
  }

  /** Aborts, with an Error that says why, when the link takes no more messages. */
  get closed(): AbortSignal {
    return this.#closing.signal;
  }

  /** Whether the other side has shown that it has the secret. */
  get isAuthenticated(): boolean {
    return this.#session !== undefined;
  }

  attach<Session extends Http2Session>(session: Session): Session {
    this.#session = session;
    session.on("error", (error: Error) => this.destroy(error));
    session.once("close", () => this.destroy(new Error("the connection was closed")));
    session.once("remoteSettings", () => session.destroyed || session.setLocalWindowSize(SESSION_WINDOW_BYTES));
    return session;
  }

  /** Call it when both sides have sent their hello. The link is open for as long as that stream is. */
  establish(control: Http2Stream): void {
    [this.#control, this.#silentTicks] = [control, 0];
    // This listener goes first, so that the link is already closed when `open` sees its last stream end.
    control.resume().prependOnceListener("close", () => this.retire("the other side has closed it"));
    this.#ping();
  }

  /** Only a remote opens streams. */
  open(path: string, waitForTrailers = false): ClientHttp2Stream {
    const session = this.#session as ClientHttp2Session;
    const stream = session.request({ ":method": "POST", ":path": path }, { waitForTrailers });
    this.#streams++;
    return stream
      .on("error", () => {})
      .once("close", () => {
        // The remote closes a retired connection, since only it knows when it has read the last response.
        if (--this.#streams === 0 && this.closed.aborted) this.destroy(this.closed.reason as Error);
      });
  }

  /** Stops new requests and lets those in flight finish. A GOAWAY would lose the requests already on their way. */
  retire(reason: string): void {
    if (!this.#control) return this.destroy(new Error(reason));
    this.#closing.abort(new Error(reason));
    cancel(this.#control);
  }

  destroy(error: Error): void {
    if (this.#isEnded) return;
    this.#isEnded = true;
    clearInterval(this.#timer);
    this.#closing.abort(error);
    this.#session?.destroy(error);
    this.#socket.terminate();
    this.stream.destroy();
    this.#end(error);
  }

  #tick(): void {
    const silentTicks = this.#silentTicks++;
    if (!this.#control) {
      if (silentTicks * HEARTBEAT_MS >= HANDSHAKE_MS) this.destroy(new Error("the handshake took too long"));
      return;
    }
    if (silentTicks >= MAX_MISSED_HEARTBEATS) return this.destroy(new Error("the other side has fallen silent"));
    if (silentTicks === 0) this.emit("alive");
    this.#ping();
  }

  #ping(): void {
    const session = this.#session!;
    if (!session.destroyed) session.ping((error, ms) => void (error || (this.roundTripMs = ms)));
  }
}
