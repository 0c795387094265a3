import type { Resident } from "../memory/resident.ts";
import type { EvictionPolicy } from "./policy.ts";

/** A list that runs through the residents themselves, so that moving one allocates nothing. */
export class EvictionQueue {
  oldest: Resident | undefined;
  #newest: Resident | undefined;
  bytes = 0;
  length = 0;

  push(resident: Resident): void {
    resident.older = this.#newest;
    if (this.#newest) this.#newest.newer = resident;
    else this.oldest = resident;
    this.#newest = resident;
    this.bytes += resident.bytes;
    this.length++;
  }

  remove(resident: Resident): void {
    const { older, newer } = resident;
    if (older) older.newer = newer;
    else this.oldest = newer;
    if (newer) newer.older = older;
    else this.#newest = older;
    resident.older = resident.newer = undefined;
    this.bytes -= resident.bytes;
    this.length--;
  }
}

export function createLru(): EvictionPolicy {
  const queue = new EvictionQueue();
  return {
    add: (resident) => queue.push(resident),
    remove: (resident) => queue.remove(resident),
    touch(resident) {
      queue.remove(resident);
      queue.push(resident);
    },
    victim: () => queue.oldest,
  };
}
