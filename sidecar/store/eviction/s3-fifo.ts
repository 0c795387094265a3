import { crc32 } from "node:zlib";
import type { Resident } from "../memory/resident.ts";
import type { EvictionPolicy } from "./policy.ts";
import { EvictionQueue } from "./queue.ts";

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
export function createS3Fifo(): EvictionPolicy {
  const trial = new EvictionQueue();
  const main = new EvictionQueue();
  /** Fingerprints of entries that failed their trial, about one per stored entry. A newer one overwrites an older. */
  let ghosts = new Uint32Array(16);

  function remember(resident: Resident): void {
    const entries = trial.length + main.length;
    if (entries > ghosts.length * 1.5 || entries * 4 < ghosts.length - 16) ghosts = new Uint32Array(entries + 16);
    const fingerprint = fingerprintOf(resident);
    ghosts[fingerprint % ghosts.length] = fingerprint;
  }

  function isRemembered(resident: Resident): boolean {
    const fingerprint = fingerprintOf(resident);
    return ghosts[fingerprint % ghosts.length] === fingerprint;
  }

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
      resident.place = resident.uses > 1 || isRemembered(resident) ? IN_MAIN : ON_TRIAL;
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
          if (fromTrial) remember(oldest);
          return oldest;
        }
        sendToMain(oldest, oldest.rank - 1);
      }
    },
  };
}
