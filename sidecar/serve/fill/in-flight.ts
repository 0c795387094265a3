import { timerMs } from "../../../crds/fields/units.ts";

/** A fill that others may wait for. */
export interface InFlightFill<Result> {
  result: Promise<Result>;
  /** True while it waits for a peer. */
  isWaitingForPeer: boolean;
}

/** While the members change, two replicas may each take the other for the owner, and would wait for each other. */
const STANDOFF_MS = 1000;

/** The fill's result, or undefined when the wait is over first. */
export function waitForFill<Result>(
  flight: InFlightFill<Result>,
  timeoutMs: number,
  forPeer: boolean,
): Promise<Result | undefined> {
  const { promise, resolve, reject } = Promise.withResolvers<Result | undefined>();
  const timeout = setTimeout(() => resolve(undefined), timerMs(timeoutMs));
  const standoff = forPeer ? setTimeout(() => flight.isWaitingForPeer && resolve(undefined), STANDOFF_MS) : undefined;
  flight.result.then(resolve, reject);
  return promise.finally(() => {
    clearTimeout(timeout);
    clearTimeout(standoff);
  });
}
