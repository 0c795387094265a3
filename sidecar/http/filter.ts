import { andThen, type MaybePromise } from "../runtime/maybe-promise.ts";
import type { ClientRequest } from "./client-request.ts";
import { isProblem, type Problem } from "./local-response.ts";
import type { Response } from "./response.ts";

/** The request that goes on, which may be a rewritten one, or the reason why it is rejected. */
export type Admitted = ClientRequest | Problem;

/** Checks or changes a request. It returns a promise only when it must wait, and never for an `internal` request. */
export type RequestFilter = (request: ClientRequest) => Admitted | Promise<Admitted>;

/** Changes a response on its way to the client. It gives back the same object if it changes nothing. */
export type ResponseFilter = (request: ClientRequest, response: Response) => Response;

function inSequence(first: RequestFilter, second: RequestFilter): RequestFilter {
  const goOn = (admitted: Admitted): MaybePromise<Admitted> => (isProblem(admitted) ? admitted : second(admitted));
  return (request) => andThen(first(request), goOn);
}

/** Runs the filters in order until one rejects. A filter that is off is undefined, and so is the result if all are. */
export function requestFilters(...filters: (RequestFilter | undefined)[]): RequestFilter | undefined {
  const active = filters.filter((filter) => filter !== undefined);
  return active.length === 0 ? undefined : active.reduce(inSequence);
}

/** Runs the filters in order. A filter that is off is undefined, and so is the result if all are. */
export function responseFilters(...filters: (ResponseFilter | undefined)[]): ResponseFilter | undefined {
  const active = filters.filter((filter) => filter !== undefined);
  if (active.length === 0) return undefined;
  return active.reduce((first, second) => (request, response) => second(request, first(request, response)));
}
