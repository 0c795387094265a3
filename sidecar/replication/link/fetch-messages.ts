import type { Problem } from "../../http/local-response.ts";
import type { Response } from "../../http/response.ts";
import type { PeerFetchMessage, RelativeProvenance } from "../../pool/wire.ts";
import type { UpstreamRequest } from "../../upstream/upstream.ts";

/* The frames of a remote's fetch from its home or a Backup. Every field name is a wire name. */

/** What a remote would have asked an origin. The request's body follows it. */
export interface FetchRequest extends Pick<UpstreamRequest, "method" | "target" | "upgrade" | "fill"> {
  /** The client's request, as peers describe it. */
  client: PeerFetchMessage;
  headers: string;
  body?: { length: number | undefined };
}

/**
 * What the home sends back: any number of `interim`, then one of the others. A body follows `head`, which has `copy` if
 * the response came through the home's cache.
 */
export type FetchReply =
  | { is: "interim"; status: number; headers: string }
  | { is: "problem"; problem: Problem }
  | ({ is: "head"; headers: string; copy?: RelativeProvenance; isSmall: boolean } & Pick<
      Response,
      "status" | "length"
    >);

/** A remote buffers a body of up to this size that the home has whole, and can retry if the link breaks within it. */
export const SMALL_BYTES = 64 * 1024;
