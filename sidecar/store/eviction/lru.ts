import type { EvictionPolicy } from "./policy.ts";
import { EvictionQueue } from "./queue.ts";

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
