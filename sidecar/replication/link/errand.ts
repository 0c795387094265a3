import type { Problem } from "../../message/local-response.ts";
import type { Response } from "../../message/response.ts";
import type { Ask } from "../../origin/upstream.ts";
import type { Loan } from "../../pool/peer/wire.ts";

/** What a remote would have asked an origin. The request's body follows it. */
export interface Errand extends Pick<Ask, "method" | "target" | "upgrade" | "fill"> {
  /** The client's request, as peers describe it. */
  client: Loan;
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
export type Reply =
  | { is: "interim"; status: number; headers: string }
  | { is: "problem"; problem: Problem }
  | ({ is: "head"; headers: string; copy?: Provenance; isSmall: boolean } & Pick<Response, "status" | "length">);

/** A body that the home has whole, up to this size, is awaited whole. */
export const SMALL_BYTES = 64 * 1024;
