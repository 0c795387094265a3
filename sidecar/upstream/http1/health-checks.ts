import { setTimeout as pause } from "node:timers/promises";
import { durationMs, timerMs } from "../../../crds/fields/units.ts";
import type { HealthCheckSettings } from "../../../crds/site/origins.ts";
import { discard, type Response } from "../../http/response.ts";
import { startDeadline } from "../../runtime/wait.ts";
import type { UpstreamFailure } from "../failure.ts";
import type { FailureNote, OriginHealth } from "../health.ts";

type Probe = (signal: AbortSignal) => Promise<Response>;

async function checkOnce(probe: Probe, timeoutMs: number, stopped: AbortSignal): Promise<FailureNote | undefined> {
  const deadline = startDeadline(timeoutMs, stopped);
  try {
    const response = await probe(deadline.signal);
    discard(response);
    return response.status < 400 ? undefined : { reason: "origin-status", detail: `it answered ${response.status}` };
  } catch (error) {
    if (!deadline.signal.aborted) return error as UpstreamFailure;
    return { reason: "origin-timeout", detail: `no answer within ${timeoutMs} ms` };
  } finally {
    deadline.clear();
  }
}

/** Checks an origin until told to stop. It counts as up until checks show otherwise. */
export async function runHealthChecks(
  check: HealthCheckSettings,
  probe: Probe,
  health: OriginHealth,
  stopped: AbortSignal,
): Promise<void> {
  let [passes, failures] = [0, 0];
  while (!stopped.aborted) {
    const failure = await checkOnce(probe, timerMs(durationMs(check.timeout)), stopped);
    if (stopped.aborted) return;
    [passes, failures] = failure ? [0, failures + 1] : [passes + 1, 0];
    if (failure && failures >= check.failures) health.markDown(failure);
    if (passes >= check.successes) health.markUp();
    await pause(timerMs(durationMs(check.interval)), undefined, { signal: stopped }).catch(() => {});
  }
}
