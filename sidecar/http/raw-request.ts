import type { ClientRequest } from "./client-request.ts";
import type { Fields } from "./fields.ts";
import type { Problem } from "./local-response.ts";
import type { ConnectionEnds, Request } from "./request.ts";

/** What all the requests of one connection share. */
export interface ConnectionInfo {
  readonly listener: { readonly name: string; readonly port: number };
  readonly secure: boolean;
  readonly ends: ConnectionEnds;
}

export interface RequestHead {
  /** Which parser read it: the fast one, Node's for HTTP/1, or Node's HTTP/2 session. Metrics call this the lane. */
  readonly lane: "fast" | "general" | "http2";
  /** Empty, like the target, for a request that could not be read. */
  readonly method: string;
  readonly target: string;
  readonly version: "1.0" | "1.1" | "2.0";
  readonly headers: Fields;
}

interface InterimWriter {
  interim(raw: RawRequest, status: number, headers: Fields): void;
}

/**
 * Why a request is made. Every purpose passes the same admission filters, and each filter decides what it means there.
 * - `client`: it came from a listener.
 * - `subrequest`: an ESI page includes it. Access rules hold, but its client is not charged or banned for it.
 * - `internal`: the site makes it for itself, to warm or check a page. Access rules do not hold.
 * - `dry-run`: somebody asks what would happen to it. It is not served, and nothing is counted.
 */
export type Purpose = "client" | "subrequest" | "internal" | "dry-run";

/** The writer for a request that has no connection of its own. */
export const NO_INTERIM: InterimWriter = { interim() {} };

/** A request as it came off the wire. Nothing in it has been checked yet. */
export class RawRequest {
  readonly connection: ConnectionInfo;
  readonly head: RequestHead;
  readonly purpose: Purpose;
  /** The Connection field, in lower case. */
  readonly connectionHeader: string | undefined;
  body: Request["body"] = undefined;
  upgrade: string | undefined = undefined;
  /** Why the listener rejects it. It may be set late, when the body turns out to be bad. */
  fault: Problem | undefined = undefined;
  /** When the handler first saw it, by the steady clock. */
  startedMs = -1;
  /** Set once the handler has identified it. */
  request: ClientRequest | undefined = undefined;

  readonly #interimWriter: InterimWriter;
  #controller: AbortController | undefined;

  constructor(
    connection: ConnectionInfo,
    head: RequestHead,
    interimWriter: InterimWriter,
    purpose: Purpose = "client",
  ) {
    this.purpose = purpose;
    this.connection = connection;
    this.head = head;
    this.connectionHeader = head.headers.get("connection")?.toLowerCase();
    this.#interimWriter = interimWriter;
  }

  get signal(): AbortSignal {
    return (this.#controller ??= new AbortController()).signal;
  }

  /** Aborts {@link signal}: nobody waits for the response any more. */
  abort(): void {
    (this.#controller ??= new AbortController()).abort();
  }

  interim(status: number, headers: Fields): void {
    // 100 answers this hop's Expect, and 101 is a final response in all but name.
    if (status > 101 && status < 200) this.#interimWriter.interim(this, status, headers);
  }
}
