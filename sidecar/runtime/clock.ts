/** Time as the sidecar sees it, so that tests can move it. */
export interface Clock {
  /** Milliseconds since the epoch, for dates and ages. */
  nowMs(): number;
  /** Milliseconds that never step back, for leases and rates. */
  steadyMs(): number;
}

export const systemClock: Clock = { nowMs: Date.now, steadyMs: () => performance.now() };
