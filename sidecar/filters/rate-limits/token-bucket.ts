import { LRUCache } from "lru-cache";
import type { ClientKey } from "../client-key.ts";

/** Beyond this, the least recently used bucket is forgotten, so its client starts again with a full one. */
const MAX_BUCKETS = 16_384;

interface RefillRate {
  /** The number of tokens that are added in each period. */
  tokens: number;
  periodMs: number;
  burst: number;
}

/** A token bucket that may go into debt, so that those who wait are served in the order in which they came. */
export class TokenBucket {
  readonly #rate: RefillRate;
  #tokens: number;
  #filledAtMs: number;

  constructor(rate: RefillRate, nowMs: number) {
    this.#rate = rate;
    this.#tokens = rate.burst;
    this.#filledAtMs = nowMs;
  }

  /** How long until it holds that many. */
  waitMs(amount: number, nowMs: number): number {
    const { tokens, periodMs, burst } = this.#rate;
    this.#tokens = Math.min(burst, this.#tokens + ((nowMs - this.#filledAtMs) * tokens) / periodMs);
    this.#filledAtMs = nowMs;
    return Math.max(0, ((amount - this.#tokens) * periodMs) / tokens);
  }

  /** Call it after {@link waitMs}, which refills the bucket. A negative amount gives tokens back. */
  take(amount: number): void {
    this.#tokens -= amount;
  }
}

export class TokenBuckets {
  readonly #rate: RefillRate;
  readonly #byKey = new LRUCache<ClientKey, TokenBucket>({ maxSize: MAX_BUCKETS, sizeCalculation: () => 1 });

  constructor(rate: RefillRate) {
    this.#rate = rate;
  }

  of(key: ClientKey, nowMs: number): TokenBucket {
    let bucket = this.#byKey.get(key);
    if (!bucket) this.#byKey.set(key, (bucket = new TokenBucket(this.#rate, nowMs)));
    return bucket;
  }
}

/** Compiles a list, but keeps what `earlier` has for the items that are unchanged, so that an edit refills no bucket. */
export function carryOver<Settings, Compiled>(
  list: Settings[],
  earlier: ReadonlyMap<string, Compiled> | undefined,
  compile: (settings: Settings) => Compiled,
): Map<string, Compiled> {
  return new Map(
    list.map((settings) => {
      const key = JSON.stringify(settings);
      return [key, earlier?.get(key) ?? compile(settings)];
    }),
  );
}
