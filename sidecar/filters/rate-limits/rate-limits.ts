import { durationMs } from "../../../crds/fields/units.ts";
import type { RateLimitSettings } from "../../../crds/site/rates.ts";
import { compileNetworks } from "../../http/address.ts";
import type { ClientRequest } from "../../http/client-request.ts";
import { compileMatchExceptPurges } from "../access/rules.ts";
import { clientKey } from "../client-key.ts";
import { type TokenBucket, TokenBuckets } from "./token-bucket.ts";

export interface RateLimit {
  covers(visit: ClientRequest): boolean;
  buckets: TokenBuckets;
}

export function compileRateLimit({
  match,
  requests,
  per,
  burst = requests,
  exempt = [],
}: RateLimitSettings): RateLimit {
  const [matches, isExempt] = [compileMatchExceptPurges(match), compileNetworks(exempt)];
  return {
    covers: (visit) => visit.mayMatch(matches) && !isExempt(visit.client),
    buckets: new TokenBuckets({ tokens: requests, periodMs: durationMs(per), burst }),
  };
}

/** Counts the request and gives zero, or counts nothing and gives the time until every limit would let it in. */
export function chargeRequest(limits: Iterable<RateLimit>, visit: ClientRequest, nowMs: number): number {
  const buckets: TokenBucket[] = [];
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
