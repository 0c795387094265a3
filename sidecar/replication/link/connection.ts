import type { ClientHttp2Session, ClientHttp2Stream, Http2Session, Http2Stream } from "node:http2";
import type { Duplex } from "node:stream";
import { createWebSocketStream, type WebSocket } from "ws";
import { cancel } from "./bodies.ts";
import { HANDSHAKE_MS, HEARTBEAT_MS, SESSION_WINDOW_BYTES, SILENT_BEATS } from "./protocol.ts";

/** The layers of one link, from its WebSocket up. When any of them ends, all do. */
export class LinkConnection {
  /** What TLS runs on. */
  readonly carrier: Duplex;
  /** Resolves when the connection is gone, which may be after {@link closed}. */
  readonly ended: Promise<Error>;
  roundTripMs: number | undefined;
  /** Told at each heartbeat before which something had come. */
  onHeard: () => void = () => {};

  readonly #socket: WebSocket;
  readonly #closing = new AbortController();
  readonly #end: (error: Error) => void;
  readonly #pulse: NodeJS.Timeout;
  #session: Http2Session | undefined;
  #control: Http2Stream | undefined;
  #streams = 0;
  #isEnded = false;
  #quietBeats = 0;

  constructor(socket: WebSocket) {
    const { promise, resolve } = Promise.withResolvers<Error>();
    [this.ended, this.#end, this.#socket] = [promise, resolve, socket];
    this.carrier = createWebSocketStream(socket).on("error", (error) => this.destroy(error));
    // What came just before the close, such as a TLS alert, says more than the close does.
    socket.once("close", () => setImmediate(() => this.destroy(new Error("the connection was closed"))));
    socket.on("message", () => void (this.#control && (this.#quietBeats = 0)));
    // Silence is counted in beats, so that a pause of this process's own is not held against the other side.
    this.#pulse = setInterval(() => this.#beat(), HEARTBEAT_MS);
  }

  get closed(): AbortSignal {
    return this.#closing.signal;
  }

  /** Whether the other side has shown that it has the secret. */
  get isProven(): boolean {
    return this.#session !== undefined;
  }

  carry<Session extends Http2Session>(session: Session): Session {
    this.#session = session;
    session.on("error", (error: Error) => this.destroy(error));
    session.once("close", () => this.destroy(new Error("the connection was closed")));
    session.once("remoteSettings", () => session.destroyed || session.setLocalWindowSize(SESSION_WINDOW_BYTES));
    return session;
  }

  /** Both sides have said hello. */
  establish(control: Http2Stream): void {
    [this.#control, this.#quietBeats] = [control, 0];
    // First, so that the link counts as closed by the time that this, perhaps its last stream, is counted out.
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
        // The remote is the one to hang up, since it has the last bytes to read.
        if (--this.#streams === 0 && this.closed.aborted) this.destroy(this.closed.reason as Error);
      });
  }

  /** Takes nothing new, and lets what is in flight finish. A GOAWAY would lose the requests that cross it. */
  retire(why: string): void {
    if (!this.#control) return this.destroy(new Error(why));
    this.#closing.abort(new Error(why));
    cancel(this.#control);
  }

  destroy(error: Error): void {
    if (this.#isEnded) return;
    this.#isEnded = true;
    clearInterval(this.#pulse);
    this.#closing.abort(error);
    this.#session?.destroy(error);
    this.#socket.terminate();
    this.carrier.destroy();
    this.#end(error);
  }

  #beat(): void {
    const quietBeats = this.#quietBeats++;
    if (!this.#control) {
      if (quietBeats * HEARTBEAT_MS >= HANDSHAKE_MS) this.destroy(new Error("the handshake took too long"));
      return;
    }
    if (quietBeats >= SILENT_BEATS) return this.destroy(new Error("the other side has fallen silent"));
    if (quietBeats === 0) this.onHeard();
    this.#ping();
  }

  #ping(): void {
    const session = this.#session!;
    if (!session.destroyed) session.ping((error, ms) => void (error || (this.roundTripMs = ms)));
  }
}
