import type { MemoryBudget } from "../memory/budget.ts";
import type { Resident } from "../memory/resident.ts";

/**
 * The entries in memory that the disk does not have yet. It holds no copy of them. The first few are pinned, so that
 * they last until they are written; the rest are written if they have not been evicted by then.
 */
export class WriteQueue {
  pinnedBytes = 0;
  readonly #pinned = new Map<Resident, () => void>();
  readonly #waiting = new Set<Resident>();
  readonly #budget: MemoryBudget;
  #limitBytes = 0;

  constructor(budget: MemoryBudget) {
    this.#budget = budget;
  }

  get size(): number {
    return this.#pinned.size + this.#waiting.size;
  }

  /** With 0, as when the disk is out of use, nothing is pinned. */
  limitTo(bytes: number): void {
    this.#limitBytes = bytes;
    if (bytes > 0) return;
    for (const resident of this.#pinned.keys()) {
      this.remove(resident);
      this.#waiting.add(resident);
    }
  }

  add(resident: Resident): void {
    if (this.pinnedBytes < this.#limitBytes) this.#pin(resident);
    else this.#waiting.add(resident);
  }

  remove(resident: Resident): boolean {
    const unpin = this.#pinned.get(resident);
    if (!unpin) return this.#waiting.delete(resident);
    this.#pinned.delete(resident);
    this.pinnedBytes -= resident.bytes;
    unpin();
    return true;
  }

  /** The next to write, pinned. They stay in the queue until they are removed. */
  *next(): Generator<Resident, void> {
    yield* this.#pinned.keys();
    for (const resident of this.#waiting) {
      this.#waiting.delete(resident);
      this.#pin(resident);
      yield resident;
    }
  }

  #pin(resident: Resident): void {
    this.#pinned.set(resident, this.#budget.pin(resident.entry));
    this.pinnedBytes += resident.bytes;
  }
}
