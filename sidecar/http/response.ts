import type { Duplex, Readable } from "node:stream";
import type { HierarchySettings } from "../../crds/site/hierarchy.ts";
import type { Fields } from "./fields.ts";

export const NO_BODY: Buffer = Buffer.alloc(0);

/** The parent or sibling that a response came from, and why that one was asked. */
export interface NeighbourChoice {
  readonly name: string;
  readonly chosenBy: "SiblingHit" | "ParentHit" | HierarchySettings["balance"];
}

/** What became of a request. The same words go to Cache-Status, the metrics and the access log. */
export interface Outcome {
  readonly result: "hit" | "stale" | "revalidated" | "miss" | "pass" | "purge" | "local" | "refused" | "error";
  /** From a fixed set of lower-case words with dashes, never from a message. Empty for a plain hit. */
  readonly reason: string;
  readonly neighbour?: NeighbourChoice;
}

export interface Response {
  status: number;
  /** End-to-end fields only. Whoever writes the response adds the framing, and Date unless {@link dated}. */
  headers: Fields;
  /** A stream that ends is whole; one that was cut short fails. Destroying it stops the work behind it. */
  body: Buffer | Readable;
  /** The Content-Length to declare, if it is known. For HEAD it is that of the body that GET would have. */
  length: number | undefined;
  /** The other side of a 101 or a CONNECT. */
  tunnel?: Duplex;
  /** Releases the memory behind the body. Called exactly once, when the body is written or given up. */
  release?: () => void;
  /** True when the fields are known to hold a Date. */
  dated?: boolean;
  outcome?: Outcome;
  /** Set by upstream, for the cache to put in the outcome. */
  neighbour?: NeighbourChoice;
  /** Set by the cache on a response that ESI is to make a page of. */
  template?: true;
  /** Set on an error that Spindrift itself makes: a sentence for the client, which an error page may show. */
  problem?: string;
}

/** Stops the work behind a body that will not be read to its end. */
export function dropBody({ body }: Response): void {
  if (!Buffer.isBuffer(body)) body.on("error", () => {}).destroy();
}

/** Gives up a response that will not be sent. */
export function discard(response: Response): void {
  dropBody(response);
  response.tunnel?.destroy();
  response.release?.();
}
