import { crc32 } from "node:zlib";
import type { Resident } from "../resident.ts";
import { Ghosts } from "./ghosts.ts";
import type { Policy } from "./policy.ts";
import { Queue } from "./queue.ts";

const TRIAL_SHARE = 0.1;
const MAX_CREDIT = 3;
const ON_TRIAL = 0;
const IN_MAIN = 1;

function fingerprintOf({ entry }: Resident): number {
  return crc32(entry.key + entry.variant);
}

/**
 * S3-FIFO. A new entry waits in a short trial queue, and only a second use moves it to the main one, so a scan passes
 * through without displacing anything. In the main queue each use, up to three, buys another round (`rank`).
 */
export function createS3Fifo(): Policy {
  const trial = new Queue();
  const main = new Queue();
  /** Those that failed their trial. */
  const ghosts = new Ghosts();

  function remove(resident: Resident): void {
    (resident.place === IN_MAIN ? main : trial).remove(resident);
  }

  function sendToMain(resident: Resident, credit: number): void {
    remove(resident);
    resident.place = IN_MAIN;
    resident.rank = credit;
    main.push(resident);
  }

  return {
    add(resident) {
      resident.place = resident.uses > 1 || ghosts.has(fingerprintOf(resident)) ? IN_MAIN : ON_TRIAL;
      resident.rank = Math.min(Math.max(resident.uses - 2, 0), MAX_CREDIT);
      (resident.place === IN_MAIN ? main : trial).push(resident);
    },
    remove,
    touch(resident) {
      if (resident.rank < MAX_CREDIT && resident.uses > 1) resident.rank++;
    },
    victim() {
      for (;;) {
        const fromTrial = trial.bytes >= (trial.bytes + main.bytes) * TRIAL_SHARE;
        const oldest = fromTrial ? trial.oldest : main.oldest;
        if (!oldest) return undefined;
        if (oldest.rank === 0) {
          if (fromTrial) ghosts.remember(fingerprintOf(oldest), trial.length + main.length);
          return oldest;
        }
        sendToMain(oldest, oldest.rank - 1);
      }
    },
  };
}
