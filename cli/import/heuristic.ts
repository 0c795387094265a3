import { HEURISTIC } from "../../crds/replica-policy.ts";
import { asDuration } from "./amounts.ts";

const MAX_FACTOR = 10;

/** What a rule must state so as not to inherit another's. */
export const PLAIN_SETTINGS = { strategy: "Http", minTtl: "0s", maxTtl: "never", heuristic: HEURISTIC };

/** For a rule that lets a response with no stated lifetime live for a share of the time since it last changed. */
export function heuristicSettings(factor: number, maxSeconds: number): Record<string, unknown> {
  return {
    heuristic: {
      factor: Math.min(factor, MAX_FACTOR),
      max: maxSeconds === Infinity ? "never" : asDuration(maxSeconds),
    },
  };
}
