import type { Resident } from "../memory/resident.ts";

/**
 * Orders the entries that may be evicted. Written by hand because the libraries own their values and their budget,
 * where here pins, fills and the disk's index share one budget and the policy can change under a full store.
 */
export interface EvictionPolicy {
  /** Takes a new entry, or one that comes back from being pinned or from another policy. */
  add(resident: Resident): void;
  remove(resident: Resident): void;
  /** On the hit path, after `uses` has gone up. */
  touch(resident: Resident): void;
  /** The entry to evict next. The caller removes it. */
  victim(): Resident | undefined;
}
