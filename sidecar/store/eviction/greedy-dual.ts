import type { Resident } from "../memory/resident.ts";
import type { EvictionPolicy } from "./policy.ts";

/**
 * Evicts the entry of least `rank`: its worth plus the store's age when it was last used. The age is the rank of the
 * last victim, so what was popular long ago is overtaken in the end. `place` is the entry's index in a binary heap.
 */
function createGreedyDual(worthOf: (resident: Resident) => number): EvictionPolicy {
  const heap: Resident[] = [];
  let age = 0;

  function seat(resident: Resident, place: number): void {
    heap[place] = resident;
    resident.place = place;
  }

  function settle(resident: Resident, from: number): void {
    let place = from;
    while (place > 0) {
      const parent = heap[(place - 1) >> 1]!;
      if (parent.rank <= resident.rank) break;
      seat(parent, place);
      place = (place - 1) >> 1;
    }
    for (let child = 2 * place + 1; child < heap.length; child = 2 * place + 1) {
      if (child + 1 < heap.length && heap[child + 1]!.rank < heap[child]!.rank) child++;
      if (heap[child]!.rank > resident.rank) break;
      seat(heap[child]!, place);
      place = child;
    }
    seat(resident, place);
  }

  return {
    add(resident) {
      resident.rank = age + worthOf(resident);
      settle(resident, heap.push(resident) - 1);
    },
    remove(resident) {
      const last = heap.pop()!;
      if (last !== resident) settle(last, resident.place);
    },
    touch(resident) {
      resident.rank = age + worthOf(resident);
      settle(resident, resident.place);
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
