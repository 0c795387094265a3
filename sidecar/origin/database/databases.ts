import type { Problem } from "../../message/local-response.ts";
import type { Request } from "../../message/request.ts";
import type { Response } from "../../message/response.ts";
import type { Part } from "../../part.ts";
import type { Gate, GateParts } from "./gate.ts";
import { offersOf, type Offered } from "./offer.ts";

/** Takes the calls to a site's databases, or to its home's. */
export interface Databases extends Part {
  /** Undefined, at once, for any other request. */
  intercept(request: Request): Response | Promise<Response> | undefined;
  /** What the cache would be handed for a caller with the token. */
  rehearse(request: Request): Request | Problem;
}

export function createDatabases(parts: GateParts): Databases {
  let gate: Gate | undefined;
  return {
    intercept: (request) => gate?.intercept(request),
    rehearse: (request) => gate?.rehearse(request) ?? request,

    async prepare(bundle: Offered) {
      const offers = bundle.homeOffers ?? offersOf(bundle);
      const next = offers && new (await import("./gate.ts")).Gate(offers, parts);
      return { commit: () => void (gate = next) };
    },
  };
}
