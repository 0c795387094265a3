import { LRUCache } from "lru-cache";
import type { ClientKey } from "../client-key.ts";

/** When there are more, the bucket that was used longest ago is forgotten, which fills it. */
const BUCKETS = 16_384;

export interface RefillRate {
  /** So many tokens come in each period. */
  tokens: number;
  periodMs: number;
  burst: number;
}

/** A token bucket that may go into debt, so that those who wait are served in the order in which they came. */
export class TokenBucket {
  readonly #flow: RefillRate;
  #tokens: number;
  #filledAtMs: number;

  constructor(flow: RefillRate, nowMs: number) {
    this.#flow = flow;
    this.#tokens = flow.burst;
    this.#filledAtMs = nowMs;
  }

  /** How long until it holds that many. */
  waitMs(amount: number, nowMs: number): number {
    const { tokens, periodMs, burst } = this.#flow;
    this.#tokens = Math.min(burst, this.#tokens + ((nowMs - this.#filledAtMs) * tokens) / periodMs);
    this.#filledAtMs = nowMs;
    return Math.max(0, ((amount - this.#tokens) * periodMs) / tokens);
  }

  /** Follows {@link waitMs}. A negative amount gives tokens back. */
  take(amount: number): void {
    this.#tokens -= amount;
  }
}

export class TokenBuckets {
  readonly #flow: RefillRate;
  readonly #byKey = new LRUCache<ClientKey, TokenBucket>({ maxSize: BUCKETS, sizeCalculation: () => 1 });

  constructor(flow: RefillRate) {
    this.#flow = flow;
  }

  of(key: ClientKey, nowMs: number): TokenBucket {
    let bucket = this.#byKey.get(key);
    if (!bucket) this.#byKey.set(key, (bucket = new TokenBucket(this.#flow, nowMs)));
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
