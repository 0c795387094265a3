import type { Request } from "../http/request.ts";
import { discard, type Response } from "../http/response.ts";
import type { Origin } from "./backend.ts";
import { type Balancer, type BalancerMember, candidates } from "./balance.ts";
import { type FailureReason, UpstreamFailure } from "./failure.ts";
import type { EjectionRules } from "./health.ts";
import type { OriginMetrics } from "./metrics.ts";
import { isRetryable } from "./retryable.ts";
import type { UpstreamRequest } from "./upstream.ts";

export interface FailoverRules extends EjectionRules {
  pick: Balancer;
  retries: number;
  statuses: readonly number[];
  meter: OriginMetrics;
}

/** Quick failures that the same origin may not repeat: behind one Service there are often several pods. */
const PASSING: readonly FailureReason[] = ["origin-refused", "origin-unreachable", "origin-hung-up"];

/** Asks one origin, and tells its health and the metrics how that went. */
async function attempt(
  origin: Origin,
  request: Request,
  ask: UpstreamRequest,
  rules: FailoverRules,
): Promise<Response | UpstreamFailure> {
  const startedMs = performance.now();
  try {
    const response = await origin.backend.fetch(request, ask);
    const { status } = response;
    rules.meter.answered(origin, status, performance.now() - startedMs);
    if (!rules.statuses.includes(status)) origin.health.succeeded();
    else origin.health.failed({ reason: "origin-status", detail: `it answered ${status}` }, rules);
    return response;
  } catch (error) {
    if (!(error instanceof UpstreamFailure)) throw error;
    rules.meter.failed(origin, error.reason);
    if (error.side === "origin") origin.health.failed(error, rules);
    else if (error.side === "site") origin.health.note(error);
    return error;
  }
}

/** Tries a group's origins until one answers well, or the request may not be sent again. */
export async function fetchFromGroup(
  seats: BalancerMember[],
  request: Request,
  ask: UpstreamRequest,
  rules: FailoverRules,
): Promise<Response> {
  const tried: BalancerMember[] = [];
  let failure: UpstreamFailure | undefined;
  // An origin's own error page says more than ours, so the latest is kept in case nothing better comes.
  let errorPage: Response | undefined;
  let choices = candidates(seats, tried);
  while (choices.length > 0 && tried.length <= rules.retries) {
    const seat = choices.length === 1 ? choices[0]! : rules.pick(choices, request, ask.target);
    if (tried.length > 0) rules.meter.retried(seat.origin);
    const isRepeat = tried.includes(seat);
    tried.push(seat);
    const result = await attempt(seat.origin, request, ask, rules);

    if (result instanceof UpstreamFailure) {
      failure = result;
      if (result.side === "client" || (result.progress !== "unsent" && !isRetryable(ask))) break;
    } else {
      if (errorPage) discard(errorPage);
      if (!rules.statuses.includes(result.status) || !isRetryable(ask)) return result;
      errorPage = result;
    }
    choices = candidates(seats, tried);
    const mayPass = result instanceof UpstreamFailure && PASSING.includes(result.reason);
    if (choices.length === 0 && mayPass && !isRepeat) choices = [seat];
  }
  if (errorPage) return errorPage;
  throw failure ?? new UpstreamFailure("origin-down");
}
