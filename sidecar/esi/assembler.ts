import { CONDITIONAL_FIELDS } from "../cache/lookup.ts";
import type { ClientRequest } from "../http/client-request.ts";
import { deriveRequest } from "../http/derive.ts";
import { problemResponse } from "../http/local-response.ts";
import type { Handler, Request } from "../http/request.ts";
import { discard, type Response } from "../http/response.ts";
import type { Stage } from "../http/stage.ts";
import type { Component, Context } from "../runtime/component.ts";
import { EsiBody } from "./body.ts";
import { createEsiMetrics } from "./metrics.ts";
import { PageAssembly, PageFailed } from "./page.ts";
import { sendPage } from "./send.ts";
import { type EsiDependencies, type IncludeFailureReason, isSharedResponse } from "./subrequest.ts";

/** What the client is told. Only the log names the fragment. */
const FAILURES: Record<IncludeFailureReason, string> = {
  foreign: "The page includes something from another site.",
  denied: "The page includes something that this client may not have.",
  status: "A part of the page could not be had.",
  timeout: "A part of the page did not come in time.",
  "cut-short": "A part of the page could not be read to its end.",
  "too-deep": "The page's includes are nested too deeply.",
  "too-many": "The page has too many includes.",
  malformed: "The page's ESI markup is malformed.",
};

function failure(reason: IncludeFailureReason): Response {
  const [status, proxyError] =
    reason === "timeout" ? [504, "http_response_timeout"] : [502, "http_response_incomplete"];
  return problemResponse({ status, reason: `esi-${reason}`, message: FAILURES[reason], proxyError });
}

/** Whether the client's method, conditions or range were applied to the template. They are meant for the page. */
function isPartial({ method }: Request, { status }: Response): boolean {
  return method === "HEAD" || (method === "GET" && [206, 304, 416].includes(status));
}

export interface Esi extends Component {
  /** Makes a page of each response that is a template. */
  stage: Stage<Handler<ClientRequest>>;
}

export function createEsi(context: Context, site: EsiDependencies): Esi {
  const deps = { ...site, clock: context.clock, metrics: createEsiMetrics(context) };
  const { serve, store, policy, metrics, clock } = deps;

  async function assemble(request: ClientRequest, template: Response): Promise<Response> {
    if (template.status < 200 || template.status === 204 || template.status === 304) return template;
    const rule = policy.current.ruleFor(request);
    const page = new PageAssembly(deps, request, rule.esi, new EsiBody(template));
    page.cacheability.add(template.headers, isSharedResponse(deps, request, template), clock.nowMs());
    const reservation = store.reserve();
    const onAbort = (): void => page.close();
    const release = (): void => {
      page.close();
      reservation.release();
    };
    const { signal } = request;
    signal.addEventListener("abort", onAbort);
    try {
      signal.throwIfAborted();
      const response = await sendPage({ request, rule, template, page, reservation, clock, metrics });
      return { ...response, outcome: template.outcome, release };
    } catch (error) {
      release();
      if (signal.aborted) return failure("cut-short");
      if (!(error instanceof PageFailed)) throw error;
      metrics.page("failed");
      return failure(error.failure.reason);
    } finally {
      signal.removeEventListener("abort", onAbort);
    }
  }

  async function fromTemplate(request: ClientRequest, first: Response): Promise<Response> {
    if (!isPartial(request, first)) return assemble(request, first);
    discard(first);
    const again = await serve(
      deriveRequest(request, { method: "GET" }, (headers) => headers.without(CONDITIONAL_FIELDS)),
    );
    return again.template ? assemble(request, again) : again;
  }

  function finish(request: ClientRequest, response: Response): Response | Promise<Response> {
    return response.template ? fromTemplate(request, response) : response;
  }

  return {
    stage: (next) => (request) => {
      const response = next(request);
      return response instanceof Promise ? response.then((later) => finish(request, later)) : finish(request, response);
    },
  };
}
