import type { RawRequest } from "../http/raw-request.ts";
import type { Response } from "../http/response.ts";
import type { Clock } from "../runtime/clock.ts";
import type { ListenerLimits } from "./limits.ts";
import type { ListenerCounters } from "./metrics.ts";

/** What an {@link HttpServer} hands its requests to. */
export interface RequestHandler {
  /** Never throws or rejects. It is called again if the request gets a fault before the response has begun. */
  respond(raw: RawRequest): Response | Promise<Response>;
  /**
   * Called once for each request. There is no response if the client left before there was one. `bodyBytes` counts what
   * the kernel took, with no framing; `whole` is false if the client left, or was cut off, before the end.
   */
  finished(raw: RawRequest, response: Response | undefined, bodyBytes: number, whole: boolean): void;
}

/** What all the connections of a server share. */
export interface ListenerContext {
  readonly handler: RequestHandler;
  readonly clock: Clock;
  readonly counts: ListenerCounters;
  limits: ListenerLimits;
}

/** Closing a socket with bytes unread resets it, which can wipe out the last response. So they are read for a while. */
export const LINGER_MS = 2000;

/** A client's connection, as its listener sees it. */
export interface ClientConnection {
  /** Counts that much time against whatever the connection waits for. One sweep is cheaper than a timer a request. */
  tick(elapsedMs: number): void;
  /** Asks the client to go elsewhere, in a way that fails no request. */
  drain(): void;
  /** Closes now, so that no response in flight can be taken for whole. */
  abort(): void;
}
