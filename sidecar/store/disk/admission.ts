import { LRUCache } from "lru-cache";
import type { MemoryBudget } from "../memory/budget.ts";

const MAX_KEYS = 16_384;

/** `repeat`: the key was read so recently that it would still be in memory, had that read promoted it. */
export type PromotionDecision = "spare-room" | "repeat" | "pass-through";

/**
 * Decides which reads from the disk go into memory. The long tail then displaces nothing, and its bodies die young,
 * which costs V8 far less than freeing those that were stored.
 */
export class PromotionFilter {
  readonly #budget: MemoryBudget;
  /** By key hash, where `#readBytes` stood after the key's last read. */
  readonly #lastReads = new LRUCache<number, number>({ max: MAX_KEYS });
  #readBytes = 0;

  constructor(budget: MemoryBudget) {
    this.#budget = budget;
  }

  decide(keyHash: number, bytes: number): PromotionDecision {
    const { capacityBytes, usedBytes } = this.#budget;
    const sinceBytes = this.#readBytes - (this.#lastReads.get(keyHash) ?? -Infinity);
    this.#lastReads.set(keyHash, (this.#readBytes += bytes));
    if (sinceBytes <= capacityBytes) return "repeat";
    // Well below the watermarks, or a scan would take over the room that its own buffers had cleared.
    return usedBytes + bytes <= capacityBytes / 2 ? "spare-room" : "pass-through";
  }
}
