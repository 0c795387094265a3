import { LRUCache } from "lru-cache";
import { digestOf } from "../../cache/key.ts";
import type { Lookup } from "../../cache/lookup.ts";
import type { UncacheableReason } from "../../cache/reasons.ts";
import type { Clock } from "../../runtime/clock.ts";

const MAX_MARKS = 20_000;

/** Requests with credentials queue apart from the others, and what they learn says nothing about the others. */
export function coalescingKey({ key, authorized }: Lookup): string {
  return authorized ? `${key} authorized` : key;
}

/** A key can be as long as a URL, so marks go by its digest. */
function markOf(lookup: Lookup): string {
  return (lookup.digest ??= digestOf(coalescingKey(lookup)));
}

/** Remembers whose responses could not be stored, so that their next requests neither queue nor go to a peer. */
export class HitForMiss {
  readonly #marks = new LRUCache<string, { reason: UncacheableReason; untilMs: number }>({ max: MAX_MARKS });
  readonly #clock: Clock;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  reasonFor(lookup: Lookup): UncacheableReason | undefined {
    const mark = this.#marks.size > 0 ? this.#marks.get(markOf(lookup)) : undefined;
    return mark && this.#clock.steadyMs() < mark.untilMs ? mark.reason : undefined;
  }

  mark(lookup: Lookup, reason: UncacheableReason): void {
    const untilMs = this.#clock.steadyMs() + lookup.rule.uncacheableForMs;
    this.#marks.set(markOf(lookup), { reason, untilMs });
  }

  unmark(lookup: Lookup): void {
    if (this.#marks.size > 0) this.#marks.delete(markOf(lookup));
  }

  clear(): void {
    this.#marks.clear();
  }
}
