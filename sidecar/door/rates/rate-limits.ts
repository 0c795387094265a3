import { durationMs } from "../../../crds/fields/units.ts";
import type { RateLimitSettings } from "../../../crds/site/rates.ts";
import { compileNetworks } from "../../message/address.ts";
import { compileSparingPurges } from "../access/rules.ts";
import { clientKey } from "../client-key.ts";
import type { Visit } from "../visit.ts";
import { type Bucket, Buckets } from "./buckets.ts";

export interface RateLimit {
  covers(visit: Visit): boolean;
  buckets: Buckets;
}

export function compileRateLimit({
  match,
  requests,
  per,
  burst = requests,
  exempt = [],
}: RateLimitSettings): RateLimit {
  const [matches, isExempt] = [compileSparingPurges(match), compileNetworks(exempt)];
  return {
    covers: (visit) => visit.mayBe(matches) && !isExempt(visit.client),
    buckets: new Buckets({ tokens: requests, periodMs: durationMs(per), burst }),
  };
}

/** Counts the request and gives zero, or counts nothing and gives the time until every limit would let it in. */
export function chargeRequest(limits: Iterable<RateLimit>, visit: Visit, nowMs: number): number {
  const buckets: Bucket[] = [];
  let waitMs = 0;
  for (const limit of limits) {
    if (!limit.covers(visit)) continue;
    const bucket = limit.buckets.of(clientKey(visit.client), nowMs);
    waitMs = Math.max(waitMs, bucket.waitMs(1, nowMs));
    buckets.push(bucket);
  }
  if (waitMs === 0) for (const bucket of buckets) bucket.take(1);
  return waitMs;
}
