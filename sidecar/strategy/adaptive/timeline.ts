/** Requests that came close together. A replay spreads them evenly from the first to the last. */
export interface RequestBurst {
  firstMs: number;
  lastMs: number;
  count: number;
}

/** How many intervals a choice looks back over, and in how many bursts at most that time is kept. */
export const WINDOW_INTERVALS = 6;
export const BURSTS_PER_WINDOW = 96;

/** Adds to a list in order of time. Bursts that start in the same bucket are merged, which bounds its length. */
export function addBurst(bursts: RequestBurst[], burst: RequestBurst, bucketMs: number): void {
  const bucket = Math.floor(burst.firstMs / bucketMs);
  let at = bursts.length;
  while (at > 0 && Math.floor(bursts[at - 1]!.firstMs / bucketMs) > bucket) at--;
  const same = bursts[at - 1];
  if (!same || Math.floor(same.firstMs / bucketMs) < bucket) return void bursts.splice(at, 0, burst);
  same.firstMs = Math.min(same.firstMs, burst.firstMs);
  same.lastMs = Math.max(same.lastMs, burst.lastMs);
  same.count += burst.count;
}

export function countOf(bursts: readonly RequestBurst[]): number {
  return bursts.reduce((sum, { count }) => sum + count, 0);
}

/** A change of a document. The field names are wire names. */
export interface Update {
  atMs: number;
  /** Tells it from the others, so that it counts once however many replicas see it. */
  id: number;
  /** Whether a purge announced it. Absent: not known. */
  purged?: boolean;
}

const MAX_UPDATES = 256;

/** Adds to updates that are in order of time. Says whether the oldest had to go. */
export function addUpdate(updates: Update[], update: Update): boolean {
  const same = updates.find(({ id }) => id === update.id);
  if (!same) updates.splice(updates.findLastIndex(({ atMs }) => atMs <= update.atMs) + 1, 0, update);
  // A change that the heartbeat found looks purged to every replica but the one that found it, so `false` wins.
  else if (same.purged !== false) same.purged = update.purged ?? same.purged;
  return updates.length > MAX_UPDATES && updates.shift() !== undefined;
}
