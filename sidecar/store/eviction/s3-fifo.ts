import { crc32 } from "node:zlib";
import type { Resident } from "../memory/resident.ts";
import { EvictionQueue } from "./lru.ts";
import type { EvictionPolicy } from "./policy.ts";

const SMALL_SHARE = 0.1;
const MAX_FREQUENCY = 3;
const IN_SMALL = 0;
const IN_MAIN = 1;

function fingerprintOf({ entry }: Resident): number {
  return crc32(entry.key + entry.variant);
}

/**
 * S3-FIFO. A new entry waits in the small queue, and only a second use moves it to the main one, so a scan passes
 * through without displacing anything. In the main queue each use, up to three, buys another round (`rank`).
 */
export function createS3Fifo(): EvictionPolicy {
  const small = new EvictionQueue();
  const main = new EvictionQueue();
  /** Fingerprints of entries evicted from the small queue, about one per stored entry. A newer one overwrites an older. */
  let ghosts = new Uint32Array(16);

  function addGhost(resident: Resident): void {
    const entries = small.length + main.length;
    if (entries > ghosts.length * 1.5 || entries * 4 < ghosts.length - 16) ghosts = new Uint32Array(entries + 16);
    const fingerprint = fingerprintOf(resident);
    ghosts[fingerprint % ghosts.length] = fingerprint;
  }

  function isGhost(resident: Resident): boolean {
    const fingerprint = fingerprintOf(resident);
    return ghosts[fingerprint % ghosts.length] === fingerprint;
  }

  function remove(resident: Resident): void {
    (resident.position === IN_MAIN ? main : small).remove(resident);
  }

  function sendToMain(resident: Resident, frequency: number): void {
    remove(resident);
    resident.position = IN_MAIN;
    resident.rank = frequency;
    main.push(resident);
  }

  return {
    add(resident) {
      resident.position = resident.uses > 1 || isGhost(resident) ? IN_MAIN : IN_SMALL;
      resident.rank = Math.min(Math.max(resident.uses - 2, 0), MAX_FREQUENCY);
      (resident.position === IN_MAIN ? main : small).push(resident);
    },
    remove,
    touch(resident) {
      if (resident.rank < MAX_FREQUENCY && resident.uses > 1) resident.rank++;
    },
    victim() {
      for (;;) {
        const fromSmall = small.bytes >= (small.bytes + main.bytes) * SMALL_SHARE;
        const oldest = fromSmall ? small.oldest : main.oldest;
        if (!oldest) return undefined;
        if (oldest.rank === 0) {
          if (fromSmall) addGhost(oldest);
          return oldest;
        }
        sendToMain(oldest, oldest.rank - 1);
      }
    },
  };
}
