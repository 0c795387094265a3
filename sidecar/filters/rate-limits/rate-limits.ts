import { durationMs } from "../../../crds/fields/units.ts";
import type { RateLimitSettings } from "../../../crds/site/rates.ts";
import { compileNetworks } from "../../http/address.ts";
import type { ClientRequest } from "../../http/client-request.ts";
import type { RequestFilter } from "../../http/filter.ts";
import { compileMatchExceptPurges } from "../access/rules.ts";
import { clientKey } from "../client-key.ts";
import { rateLimited } from "../refusals.ts";
import { type TokenBucket, TokenBuckets } from "./token-bucket.ts";

export interface RateLimit {
  covers(request: ClientRequest): boolean;
  buckets: TokenBuckets;
}

export function compileRateLimit(settings: RateLimitSettings): RateLimit {
  const { match, requests, per, burst = requests, exempt = [] } = settings;
  const [matches, isExempt] = [compileMatchExceptPurges(match), compileNetworks(exempt)];
  return {
    covers: (request) => request.mayMatch(matches) && !isExempt(request.client),
    buckets: new TokenBuckets({ tokens: requests, periodMs: durationMs(per), burst }),
  };
}

/** Counts a client's request against every limit that covers it, or counts nothing and rejects it. */
export function rateLimits(limits: RateLimit[]): RequestFilter | undefined {
  if (limits.length === 0) return undefined;
  return (request) => {
    if (request.purpose !== "client") return request;
    const nowMs = request.raw.startedMs;
    const buckets: TokenBucket[] = [];
    let waitMs = 0;
    for (const limit of limits) {
      if (!limit.covers(request)) continue;
      const bucket = limit.buckets.of(clientKey(request.client), nowMs);
      waitMs = Math.max(waitMs, bucket.waitMs(1, nowMs));
      buckets.push(bucket);
    }
    if (waitMs > 0) return rateLimited(waitMs);
    for (const bucket of buckets) bucket.take(1);
    return request;
  };
}
