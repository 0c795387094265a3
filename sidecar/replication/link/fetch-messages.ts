import type { Problem } from "../../http/local-response.ts";
import type { Response } from "../../http/response.ts";
import type { PeerFetchMessage } from "../../pool/wire.ts";
import type { UpstreamRequest } from "../../upstream/upstream.ts";

/** What a remote would have asked an origin. The request's body follows it. */
export interface FetchRequest extends Pick<UpstreamRequest, "method" | "target" | "upgrade" | "fill"> {
  /** The client's request, as peers describe it. */
  client: PeerFetchMessage;
  headers: string;
  body?: { length: number | undefined };
}

/** A copy from the home's cache. Times count from the errand's arrival, so transit never makes a copy younger. */
interface Provenance {
  stamp: string;
  requestedMs: number;
  receivedMs: number;
}

/** What the home sends back: any number of `interim`, then one of the others. A body follows `head`. */
export type FetchReply =
  | { is: "interim"; status: number; headers: string }
  | { is: "problem"; problem: Problem }
  | ({ is: "head"; headers: string; copy?: Provenance; isSmall: boolean } & Pick<Response, "status" | "length">);

/** A body that the home has whole, up to this size, is awaited whole. */
export const SMALL_BYTES = 64 * 1024;
