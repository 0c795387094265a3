import type { Readable } from "node:stream";
import type { Address } from "./address.ts";
import type { Fields } from "./fields.ts";
import type { Response } from "./response.ts";

/** Where a proxy's request may be sent. */
export interface PinnedDestination {
  /** Those of its host's addresses that the access rules allow. No other is dialled. */
  readonly addresses: readonly string[];
  readonly isInternal: boolean;
}

/** The two ends of a client's connection. */
export interface ConnectionEnds {
  client: Address;
  clientPort: number;
  server: Address;
  serverPort: number;
}

/** A request that has passed admission. Its values have been verified, whatever the client claimed. */
export interface Request {
  readonly method: string;
  readonly scheme: "http" | "https";
  /** In lower case, with no port and no final dot. */
  readonly host: string;
  /** The host, with the port that the client named unless it is the scheme's own. The origin gets this as Host. */
  readonly authority: string;
  /**
   * `scheme://authority`, with which every cache key starts. Under `spindrift up` a listener's bound port counts as its
   * declared one here, so that replicas on different ports share their entries.
   */
  readonly keyBase: string;
  /** The path and query, byte for byte as they were sent. */
  readonly target: string;
  /** What `match` sees: the path decoded, with no query, no dot segments and no doubled slashes. */
  readonly path: string;
  /** The declared port of the listener that took it. */
  readonly port: number;
  readonly client: Address;
  /** The name that the client has logged in with. */
  readonly user?: string;
  /** Set on a call to a database's statement, once its token has been checked. */
  readonly databaseId?: string;
  /** Set in Forward mode. */
  readonly destination?: PinnedDestination;
  /** The two ends of the client's connection, for a PROXY header to an origin. */
  readonly ends: Omit<ConnectionEnds, "client">;
  /**
   * The client's fields after the site's header rules, less those that its Connection field named. Hop-by-hop and
   * forged forwarding fields may still be here: only {@link upstreamHeaders} says what an origin sees.
   */
  readonly headers: Fields;
  /** End-to-end fields with true forwarding fields, and no Host, Expect or framing. Made on first use. */
  upstreamHeaders(): Fields;
  /** Undefined when there is none. It fails if the client stops short. */
  readonly body: { stream: Readable; length: number | undefined } | undefined;
  /** The protocol that the client asks to switch to. */
  readonly upgrade: string | undefined;
  /** Aborts if the client leaves before its response is complete. Made on first use, which a hit avoids. */
  readonly signal: AbortSignal;
  /** Sends a 1xx response ahead of the final one, if the client can take it. */
  interim(status: number, headers: Fields): void;
}

/** Answers at once where it can, so that a hit costs no promise. */
export type Handler<Given extends Request = Request> = (request: Given) => Response | Promise<Response>;

export function isPurge(method: string): boolean {
  return method === "PURGE" || method === "BAN";
}
