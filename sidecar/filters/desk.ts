import { ClientRequest } from "../http/client-request.ts";
import { type Problem, problemResponse } from "../http/local-response.ts";
import type { RawRequest, RequestHandler } from "../http/raw-request.ts";
import type { Handler } from "../http/request.ts";
import type { Response } from "../http/response.ts";
import type { Context } from "../runtime/component.ts";
import type { AccessRecord } from "../telemetry/access-log-formats.ts";
import type { LogSink } from "../telemetry/log-sink.ts";
import type { TrafficCounters } from "../telemetry/traffic.ts";
import type { Guard, Verdict } from "./guard.ts";
import { isPurge } from "./identify/identify.ts";
import type { Policy } from "./policy.ts";
import { INTERNAL } from "./refusals.ts";
import { editRequest, editResponse, turnAway } from "./rulebook.ts";

export interface DoorHooks {
  /** Answers an upgrade that is another site's link. That proves itself by a secret, so no rule applies to it. */
  link?(visit: ClientRequest): Response | Promise<Response> | undefined;
  /** Where each record goes besides the access log, if anywhere. */
  secondLog?(): { add(record: AccessRecord): void } | undefined;
}

export interface DeskParts extends DoorHooks {
  policy(): Policy;
  guard: Guard;
  handler: Handler;
  traffic: TrafficCounters;
  sink: LogSink;
}

/** The path of a request through the front door: identify, admit, edit, serve, dress, edit, pace, record. */
export function createDesk(
  { clock, log }: Context,
  { policy: current, guard, handler, link, secondLog, traffic, sink }: DeskParts,
): RequestHandler {
  function failed(err: unknown): Response {
    log.error({ err }, "a request failed");
    return problemResponse(INTERNAL);
  }

  function serve(policy: Policy, visit: ClientRequest, verdict: Verdict): Response | Promise<Response> {
    return verdict ? turnAway(verdict) : handler(editRequest(policy, visit));
  }

  function decide(policy: Policy, arrival: RawRequest): Response | Promise<Response> {
    // A request that could not be read whole is still identified as far as it can be, for the log.
    const visit = arrival.request ?? policy.identify(arrival);
    if (!(visit instanceof ClientRequest)) return problemResponse(arrival.fault ?? (visit as Problem));
    arrival.request = visit;
    if (arrival.fault) return problemResponse(arrival.fault);
    const linked = visit.upgrade !== undefined && link?.(visit);
    if (linked) return linked;
    const verdict = guard.admit(policy, visit, arrival.startedMs);
    if (!(verdict instanceof Promise)) return serve(policy, visit, verdict);
    return verdict.then((later) => serve(policy, visit, arrival.fault ?? later));
  }

  function sendOff(policy: Policy, arrival: RawRequest, answer: Response): Response {
    const visit = arrival.request as ClientRequest | undefined;
    let response = answer;
    // A purge comes from a program, whose log should get the sentence.
    if (policy.dress && response.problem !== undefined && !isPurge(arrival.head.method)) {
      response = policy.dress(response, {
        headers: arrival.head.headers,
        url: visit ? `${visit.scheme}://${visit.authority}${visit.target}` : "",
        client: (visit?.client ?? policy.clientOf(arrival)).text,
        nowMs: clock.nowMs(),
      });
    }
    if (!visit) return response;
    response = editResponse(policy, visit, response);
    if (policy.delayPools.size === 0 || response.problem !== undefined) return response;
    return (
      policy.delayPools
        .values()
        .find((pool) => pool.covers(visit))
        ?.pace(visit, response) ?? response
    );
  }

  async function sendOffLater(policy: Policy, arrival: RawRequest, answer: Promise<Response>): Promise<Response> {
    const response = await answer.catch(failed);
    if (arrival.request) (arrival.request as ClientRequest).waitedMs = clock.steadyMs() - arrival.startedMs;
    return sendOff(policy, arrival, response);
  }

  return {
    respond(arrival) {
      const policy = current();
      if (arrival.startedMs < 0) arrival.startedMs = clock.steadyMs();
      try {
        const answer = decide(policy, arrival);
        if (!(answer instanceof Promise)) return sendOff(policy, arrival, answer);
        return sendOffLater(policy, arrival, answer).catch(failed);
      } catch (error) {
        return failed(error);
      }
    },

    finished(arrival, response, bodyBytes, whole) {
      const { format, clientOf } = current();
      const visit = arrival.request as ClientRequest | undefined;
      traffic.count(visit, response, bodyBytes, arrival.startedMs);
      const second = secondLog?.();
      const isLogged = format !== undefined && sink.hasRoom();
      if (!isLogged && !second) return;
      const durationMs = clock.steadyMs() - arrival.startedMs;
      const client = visit?.client ?? clientOf(arrival);
      const record = {
        raw: arrival,
        request: visit,
        client,
        response,
        bodyBytes,
        whole,
        durationMs,
        nowMs: clock.nowMs(),
      };
      if (isLogged) sink.add(format(record));
      second?.add(record);
    },
  };
}
