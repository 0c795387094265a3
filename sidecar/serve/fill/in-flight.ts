import { timerMs } from "../../../crds/fields/units.ts";

/** A fill that others may wait for. */
export interface InFlightFill<Result> {
  result: Promise<Result>;
  /** True while it waits for a peer. */
  isWaitingForPeer: boolean;
}

/** While the members change, two replicas may each take the other for the owner, and would wait for each other. */
const DEADLOCK_MS = 1000;

/** The fill's result, or undefined if the wait times out. */
export function waitForFill<Result>(
  inFlight: InFlightFill<Result>,
  timeoutMs: number,
  forPeer: boolean,
): Promise<Result | undefined> {
  const { promise, resolve, reject } = Promise.withResolvers<Result | undefined>();
  const timeout = setTimeout(() => resolve(undefined), timerMs(timeoutMs));
  const deadlock = forPeer ? setTimeout(() => inFlight.isWaitingForPeer && resolve(undefined), DEADLOCK_MS) : undefined;
  inFlight.result.then(resolve, reject);
  return promise.finally(() => {
    clearTimeout(timeout);
    clearTimeout(deadlock);
  });
}
