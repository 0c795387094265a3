import type { Resident } from "../memory/resident.ts";
import type { EvictionPolicy } from "./policy.ts";

/**
 * Evicts the entry of least `rank`: its worth plus the store's age when it was last used. The age is the rank of the
 * last victim, so what was popular long ago is overtaken in the end. `position` is the entry's index in a binary heap.
 */
function createGreedyDual(worthOf: (resident: Resident) => number): EvictionPolicy {
  const heap: Resident[] = [];
  let age = 0;

  function setAt(resident: Resident, position: number): void {
    heap[position] = resident;
    resident.position = position;
  }

  function sift(resident: Resident, from: number): void {
    let position = from;
    while (position > 0) {
      const parent = heap[(position - 1) >> 1]!;
      if (parent.rank <= resident.rank) break;
      setAt(parent, position);
      position = (position - 1) >> 1;
    }
    for (let child = 2 * position + 1; child < heap.length; child = 2 * position + 1) {
      if (child + 1 < heap.length && heap[child + 1]!.rank < heap[child]!.rank) child++;
      if (heap[child]!.rank > resident.rank) break;
      setAt(heap[child]!, position);
      position = child;
    }
    setAt(resident, position);
  }

  return {
    add(resident) {
      resident.rank = age + worthOf(resident);
      sift(resident, heap.push(resident) - 1);
    },
    remove(resident) {
      const last = heap.pop()!;
      if (last !== resident) sift(last, resident.position);
    },
    touch(resident) {
      resident.rank = age + worthOf(resident);
      sift(resident, resident.position);
    },
    victim() {
      age = heap[0]?.rank ?? age;
      return heap[0];
    },
  };
}

export function createGdsf(): EvictionPolicy {
  return createGreedyDual(({ uses, bytes }) => Math.max(uses, 1) / bytes);
}

export function createLfuda(): EvictionPolicy {
  return createGreedyDual(({ uses }) => Math.max(uses, 1));
}
