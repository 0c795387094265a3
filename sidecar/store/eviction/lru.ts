import type { Policy } from "./policy.ts";
import { Queue } from "./queue.ts";

export function createLru(): Policy {
  const queue = new Queue();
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
