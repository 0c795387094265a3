import type { Socket } from "node:net";
import { Client, type Dispatcher } from "undici";
import { skipContinue } from "./continue.ts";

/** Applications list thousands of tags in one field. */
const MAX_HEAD_BYTES = 256 * 1024;
/** Under the five seconds after which Apache and Node close theirs. An origin's Keep-Alive field can raise it. */
const KEEP_IDLE_MS = 4000;
const MAX_KEEP_IDLE_MS = 60_000;

/** One socket to an origin, on which undici speaks HTTP/1.1, one request at a time. */
export class OriginConnection {
  readonly socket: Socket;
  /** The version of the origin's resolved addresses when the connection was opened. */
  readonly version: number;
  /** Undefined until it has carried a request. */
  idleSinceMs: number | undefined;
  readonly #client: Client;
  readonly #expectHead: () => void;

  constructor(socket: Socket, version: number) {
    this.socket = socket;
    this.version = version;
    this.#expectHead = skipContinue(socket);
    let given = false;
    // The URL is never used: the socket is open already, and TLS is none of undici's business.
    this.#client = new Client("http://origin", {
      maxHeaderSize: MAX_HEAD_BYTES,
      keepAliveTimeout: KEEP_IDLE_MS,
      keepAliveMaxTimeout: MAX_KEEP_IDLE_MS,
      connect: (_options, done) =>
        queueMicrotask(() => {
          // Never one of undici's own errors, on which it would ask again for ever.
          if (given) return done(new Error("the connection has closed"), null);
          if (socket.destroyed) return done(socket.errored ?? new Error("the connection closed at once"), null);
          given = true;
          done(null, socket);
        }),
    });
  }

  dispatch(options: Dispatcher.DispatchOptions, handler: Dispatcher.DispatchHandler): void {
    this.#expectHead();
    this.#client.dispatch(options, handler);
  }
}
