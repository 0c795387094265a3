import { LRUCache } from "lru-cache";
import { digestOf } from "../../cache/key.ts";
import type { Lookup } from "../../cache/lookup.ts";
import type { UncacheableReason } from "../../cache/reasons.ts";
import type { Clock } from "../../runtime/clock.ts";

const MAX_MARKERS = 20_000;

/** Requests with credentials have their own queue and marker, since their responses say nothing about the others'. */
export function coalescingKey({ key, authorized }: Lookup): string {
  return authorized ? `${key} authorized` : key;
}

/** A key can be as long as a URL, so a marker is kept under its digest. */
function markerKeyOf(lookup: Lookup): string {
  return (lookup.digest ??= digestOf(coalescingKey(lookup)));
}

/** Remembers the keys whose responses could not be stored, so that their next requests neither queue nor go to a peer. */
export class HitForMiss {
  readonly #markers = new LRUCache<string, { reason: UncacheableReason; untilMs: number }>({ max: MAX_MARKERS });
  readonly #clock: Clock;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  reasonFor(lookup: Lookup): UncacheableReason | undefined {
    const marker = this.#markers.size > 0 ? this.#markers.get(markerKeyOf(lookup)) : undefined;
    return marker && this.#clock.steadyMs() < marker.untilMs ? marker.reason : undefined;
  }

  mark(lookup: Lookup, reason: UncacheableReason): void {
    const untilMs = this.#clock.steadyMs() + lookup.rule.uncacheableForMs;
    this.#markers.set(markerKeyOf(lookup), { reason, untilMs });
  }

  unmark(lookup: Lookup): void {
    if (this.#markers.size > 0) this.#markers.delete(markerKeyOf(lookup));
  }

  clear(): void {
    this.#markers.clear();
  }
}
