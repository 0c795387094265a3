import { INTERNAL } from "../filters/refusals.ts";
import type { SiteFilters } from "../filters/site-filters.ts";
import { ClientRequest } from "../http/client-request.ts";
import type { ResponseFilter } from "../http/filter.ts";
import { problemResponse } from "../http/local-response.ts";
import type { RawRequest } from "../http/raw-request.ts";
import type { Handler } from "../http/request.ts";
import type { Response } from "../http/response.ts";
import type { RequestHandler } from "../listen/handler.ts";
import type { Context, Current } from "../runtime/component.ts";
import type { Telemetry } from "../telemetry/telemetry.ts";

export interface HandlerDependencies {
  filters: SiteFilters;
  telemetry: Telemetry;
  requestPath: Current<Handler<ClientRequest>>;
  responsePath: Current<ResponseFilter | undefined>;
}

/** Takes each request from a listener: identifies it, runs the pipeline, and records what became of it. */
export function createRequestHandler(
  { clock, log }: Context,
  { filters, telemetry, requestPath, responsePath }: HandlerDependencies,
): RequestHandler {
  function failed(err: unknown): Response {
    log.error({ err }, "a request failed");
    return problemResponse(INTERNAL);
  }

  async function filterLater(
    request: ClientRequest,
    pending: Promise<Response>,
    filter: ResponseFilter | undefined,
  ): Promise<Response> {
    let response: Response;
    try {
      response = await pending;
    } catch (error) {
      response = failed(error);
    }
    request.waitedMs = clock.steadyMs() - request.raw.startedMs;
    try {
      return filter ? filter(request, response) : response;
    } catch (error) {
      return failed(error);
    }
  }

  function respond(raw: RawRequest): Response | Promise<Response> {
    // A request that could not be read whole is still identified as far as it can be, for the log.
    const request = raw.request ?? filters.identifier.identify(raw);
    if (!(request instanceof ClientRequest)) {
      const response = problemResponse(raw.fault ?? request);
      return filters.renderErrorPage?.(raw, response) ?? response;
    }
    raw.request = request;
    // It is read now, so that the request filters and the response filters are of one configuration.
    const filter = responsePath.current;
    const response = raw.fault ? problemResponse(raw.fault) : requestPath.current(request);
    if (response instanceof Promise) return filterLater(request, response, filter);
    return filter ? filter(request, response) : response;
  }

  return {
    respond(raw) {
      if (raw.startedMs < 0) raw.startedMs = clock.steadyMs();
      try {
        return respond(raw);
      } catch (error) {
        return failed(error);
      }
    },
    finished: telemetry.record,
  };
}
