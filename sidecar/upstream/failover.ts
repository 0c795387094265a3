import type { Request } from "../http/request.ts";
import { discard, type Response } from "../http/response.ts";
import type { Origin } from "./backend.ts";
import { type Balancer, type BalancerMember, eligibleMembers } from "./balance.ts";
import { type FailureReason, UpstreamFailure } from "./failure.ts";
import type { EjectionRules } from "./health.ts";
import type { OriginMetrics } from "./metrics.ts";
import { isRetryable } from "./retryable.ts";
import type { UpstreamRequest } from "./upstream.ts";

export interface FailoverRules extends EjectionRules {
  pick: Balancer;
  retries: number;
  /** The statuses that count as a failure. */
  statuses: readonly number[];
  metrics: OriginMetrics;
}

/** Quick failures after which the same origin may be retried, since one Service often has several pods behind it. */
const TRANSIENT: readonly FailureReason[] = ["origin-refused", "origin-unreachable", "origin-hung-up"];

/** The results of one request's attempts at successive upstreams. */
export class Attempts {
  /** The latest response. An upstream's own error page says more than ours, so it is kept until a better one comes. */
  response: Response | undefined;
  #failure: UpstreamFailure | undefined;

  /** Says whether to try again. `mayResend`: the request can be repeated even though an upstream may have seen it. */
  record(result: Response | UpstreamFailure, mayResend: boolean, retryStatuses: readonly number[]): boolean {
    if (result instanceof UpstreamFailure) {
      this.#failure = result;
      return result.side !== "client" && (result.progress === "unsent" || mayResend);
    }
    if (this.response) discard(this.response);
    this.response = result;
    return mayResend && retryStatuses.includes(result.status);
  }

  /** Gives the latest response, or else throws the latest failure. */
  finish(reasonIfNoneTried: FailureReason): Response {
    if (this.response) return this.response;
    throw this.#failure ?? new UpstreamFailure(reasonIfNoneTried);
  }
}

/** Sends the request to one origin, and records the result in its health and the metrics. */
async function attempt(
  origin: Origin,
  request: Request,
  outgoing: UpstreamRequest,
  rules: FailoverRules,
): Promise<Response | UpstreamFailure> {
  const startedMs = performance.now();
  try {
    const response = await origin.backend.fetch(request, outgoing);
    const { status } = response;
    rules.metrics.answered(origin.name, status, performance.now() - startedMs);
    if (!rules.statuses.includes(status)) origin.health.succeeded();
    else origin.health.failed({ reason: "origin-status", detail: `it answered ${status}` }, rules);
    return response;
  } catch (error) {
    if (!(error instanceof UpstreamFailure)) throw error;
    rules.metrics.failed(origin.name, error.reason);
    if (error.side === "origin") origin.health.failed(error, rules);
    else if (error.side === "site") origin.health.note(error);
    return error;
  }
}

/** Tries a group's origins until one answers well, or the request may not be sent again. */
export async function fetchFromGroup(
  members: BalancerMember[],
  request: Request,
  outgoing: UpstreamRequest,
  rules: FailoverRules,
): Promise<Response> {
  const tried: BalancerMember[] = [];
  const attempts = new Attempts();
  let choices = eligibleMembers(members, tried);
  while (choices.length > 0 && tried.length <= rules.retries) {
    const member = choices.length === 1 ? choices[0]! : rules.pick(choices, request, outgoing.target);
    if (tried.length > 0) rules.metrics.retried(member.origin.name);
    const isRepeat = tried.includes(member);
    tried.push(member);
    const result = await attempt(member.origin, request, outgoing, rules);
    if (!attempts.record(result, isRetryable(outgoing), rules.statuses)) break;
    choices = eligibleMembers(members, tried);
    const isTransient = result instanceof UpstreamFailure && TRANSIENT.includes(result.reason);
    if (choices.length === 0 && isTransient && !isRepeat) choices = [member];
  }
  return attempts.finish("origin-down");
}
