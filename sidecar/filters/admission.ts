import type { ClientRequest } from "../http/client-request.ts";
import type { Admitted, RequestFilter } from "../http/filter.ts";
import { isProblem, reject } from "../http/local-response.ts";
import type { RawRequest } from "../http/raw-request.ts";
import type { Handler } from "../http/request.ts";
import type { Response } from "../http/response.ts";
import type { Stage } from "../http/stage.ts";
import type { Current } from "../runtime/component.ts";
import type { SyntheticRequest } from "./identify/synthetic-request.ts";
import type { SiteFilters } from "./site-filters.ts";

/** Passes requests of every {@link Purpose} through the same request filters. */
export class Admission {
  readonly #filters: SiteFilters;
  readonly #filter: Current<RequestFilter | undefined>;

  /** The newest stages after admission. A request that has waited goes on to these, since they match the cache's policy. */
  #next: Handler<ClientRequest> | undefined;

  constructor(filters: SiteFilters, filter: Current<RequestFilter | undefined>) {
    this.#filters = filters;
    this.#filter = filter;
  }

  /** The stage for clients' requests. */
  readonly stage: Stage<Handler<ClientRequest>> = (next) => {
    this.#next = next;
    const filter = this.#filter.current;
    if (!filter) return next;
    return (request) => {
      const admitted = filter(request);
      // The request's body may go wrong during the wait.
      return admitted instanceof Promise
        ? admitted.then((later) => this.#goOn(request.raw.fault ?? later))
        : this.#goOn(admitted);
    };
  };

  /** Admits a page's request for something that it includes, as if the page's client had sent it. */
  async subrequest(page: ClientRequest, target: string): Promise<Admitted> {
    return this.#admit(page.subrequest(target));
  }

  /** Admits a request that the site makes for itself. */
  internal(request: SyntheticRequest): Admitted {
    const admitted = this.#admit(this.#filters.synthesize(request, "internal"));
    if (admitted instanceof Promise) throw new Error("a request filter has made an internal request wait");
    return admitted;
  }

  /** What the stages after admission would be handed, or why the request would be rejected. */
  async dryRun(request: SyntheticRequest): Promise<Admitted> {
    return this.#admit(this.#filters.synthesize(request, "dry-run"));
  }

  #goOn(admitted: Admitted): Response | Promise<Response> {
    return isProblem(admitted) ? reject(admitted) : this.#next!(admitted);
  }

  #admit(raw: RawRequest): Admitted | Promise<Admitted> {
    const request = this.#filters.identifier.identify(raw);
    return isProblem(request) ? request : (this.#filter.current?.(request) ?? request);
  }
}
