import type { ListenerLimits } from "../listen/limits.ts";
import type { ListenerCounters } from "../listen/metrics.ts";
import type { ConnectionEnds } from "../listen/proxy-protocol.ts";
import type { Clock } from "../runtime/clock.ts";
import type { Fields } from "./fields.ts";
import type { Problem } from "./local-response.ts";
import type { Request } from "./request.ts";
import type { Response } from "./response.ts";

/** What all the requests of one connection share. */
export interface ConnectionInfo {
  readonly listener: { readonly name: string; readonly port: number };
  readonly secure: boolean;
  readonly ends: ConnectionEnds;
}

export interface RequestHead {
  /** What read it: the lane, Node's HTTP/1 parser or Node's HTTP/2 session. */
  readonly lane: "fast" | "general" | "http2";
  /** Empty, like the target, for a request that could not be read. */
  readonly method: string;
  readonly target: string;
  readonly version: "1.0" | "1.1" | "2.0";
  readonly headers: Fields;
}

interface InterimWriter {
  interim(arrival: RawRequest, status: number, headers: Fields): void;
}

/** A request as it came off the wire. Nothing in it has been judged yet. */
export class RawRequest {
  readonly connection: ConnectionInfo;
  readonly head: RequestHead;
  /** The Connection field, in lower case. */
  readonly connectionHeader: string | undefined;
  body: Request["body"] = undefined;
  upgrade: string | undefined = undefined;
  /** Why the wire cannot take it. It may be set late, by a body that goes wrong. */
  fault: Problem | undefined = undefined;
  /** What the desk has made of it, kept for the time when it is finished. */
  startedMs = -1;
  request: Request | undefined = undefined;

  readonly #informer: InterimWriter;
  #controller: AbortController | undefined;

  constructor(link: ConnectionInfo, head: RequestHead, informer: InterimWriter) {
    this.connection = link;
    this.head = head;
    this.connectionHeader = head.headers.get("connection")?.toLowerCase();
    this.#informer = informer;
  }

  get signal(): AbortSignal {
    return (this.#controller ??= new AbortController()).signal;
  }

  /** Tells whoever works on the request that nobody waits for it any more. */
  abort(): void {
    (this.#controller ??= new AbortController()).abort();
  }

  interim(status: number, headers: Fields): void {
    // 100 answers this hop's Expect, and 101 is a final response in all but name.
    if (status > 101 && status < 200) this.#informer.interim(this, status, headers);
  }
}

/** Where the wire takes its requests. */
export interface RequestHandler {
  /** Never throws or rejects. It is asked again if the arrival gets a fault before the response has begun. */
  respond(arrival: RawRequest): Response | Promise<Response>;
  /**
   * Called once for each arrival. There is no response if the client left before there was one. `bodyBytes` counts what
   * the kernel took, with no framing; `whole` is false if the client left, or was cut off, before the end.
   */
  finished(arrival: RawRequest, response: Response | undefined, bodyBytes: number, whole: boolean): void;
}

/** What all the connections of an entrance share. */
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
  dismiss(): void;
  /** Closes now, so that no response in flight can be taken for whole. */
  cut(): void;
}
