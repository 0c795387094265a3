/** Requests that came close together. A replay spreads them evenly from the first to the last. */
export interface RequestBurst {
  firstMs: number;
  lastMs: number;
  count: number;
}

/** How many intervals a choice looks back over, and in how many runs at most that time is kept. */
export const WINDOW_INTERVALS = 6;
export const RUNS_PER_WINDOW = 96;

/** Adds to runs that are in order of time, with at most one that starts in each grain, however many requests there are. */
export function addRun(runs: RequestBurst[], run: RequestBurst, grainMs: number): void {
  const grain = Math.floor(run.firstMs / grainMs);
  let at = runs.length;
  while (at > 0 && Math.floor(runs[at - 1]!.firstMs / grainMs) > grain) at--;
  const same = runs[at - 1];
  if (!same || Math.floor(same.firstMs / grainMs) < grain) return void runs.splice(at, 0, run);
  same.firstMs = Math.min(same.firstMs, run.firstMs);
  same.lastMs = Math.max(same.lastMs, run.lastMs);
  same.count += run.count;
}

export function countOf(runs: readonly RequestBurst[]): number {
  return runs.reduce((sum, { count }) => sum + count, 0);
}

/** A change of a document. */
export interface Update {
  atMs: number;
  /** Tells it from the others, so that it counts once however many replicas see it. */
  id: number;
  /** Whether a purge announced it. Absent: not known. */
  purged?: boolean;
}

const MOST_UPDATES = 256;

/** Adds to updates that are in order of time. Says whether the oldest had to go. */
export function addUpdate(updates: Update[], update: Update): boolean {
  const same = updates.find(({ id }) => id === update.id);
  if (!same) updates.splice(updates.findLastIndex(({ atMs }) => atMs <= update.atMs) + 1, 0, update);
  // To all but the replica whose check found it, a change seems to have come with a purge.
  else if (same.purged !== false) same.purged = update.purged ?? same.purged;
  return updates.length > MOST_UPDATES && updates.shift() !== undefined;
}
