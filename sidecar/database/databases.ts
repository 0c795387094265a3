import type { Problem } from "../http/local-response.ts";
import type { Request } from "../http/request.ts";
import type { Response } from "../http/response.ts";
import type { Component } from "../runtime/component.ts";
import { catalogsOf, type Offered } from "./catalog.ts";
import type { GateParts, StatementHandler } from "./statement-handler.ts";

/** Takes the calls to a site's databases, or to its home's. */
export interface Databases extends Component {
  /** Undefined, at once, for any other request. */
  intercept(request: Request): Response | Promise<Response> | undefined;
  /** What the cache would be handed for a caller with the token. */
  rehearse(request: Request): Request | Problem;
}

export function createDatabases(parts: GateParts): Databases {
  let gate: StatementHandler | undefined;
  return {
    intercept: (request) => gate?.intercept(request),
    rehearse: (request) => gate?.rehearse(request) ?? request,

    async prepare(bundle: Offered) {
      const offers = bundle.homeOffers ?? catalogsOf(bundle);
      const next = offers && new (await import("./statement-handler.ts")).StatementHandler(offers, parts);
      return { commit: () => void (gate = next) };
    },
  };
}
