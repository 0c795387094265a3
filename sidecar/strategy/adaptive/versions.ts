import type { Update } from "./timeline.ts";

/** A document's version, as one response from upstream showed it. */
export interface VersionObservation {
  atMs: number;
  /** A checksum of its validator, or of its body where it has none. */
  version: number;
  modifiedMs: number | undefined;
  /** Whether it differed from the observation before. */
  changed: boolean;
  /** To ask the purge log later whether anything has purged it since. */
  stamp: string;
  tags: readonly string[];
}

/** The updates that must have happened, going by two observations. `purged` says whether a purge came between them. */
export function updatesBetween(
  before: VersionObservation | undefined,
  now: VersionObservation,
  purged: boolean,
): Update[] {
  // Variants differ in their ETags, but change together.
  const id = now.modifiedMs ?? now.version;
  if (!before) return now.modifiedMs === undefined ? [] : [{ atMs: Math.min(now.modifiedMs, now.atMs), id }];
  if (!now.changed) return [];
  const statedMs = now.modifiedMs === before.modifiedMs ? undefined : now.modifiedMs;
  const atMs = Math.min(Math.max(statedMs ?? (before.atMs + now.atMs) / 2, before.atMs + 1), now.atMs);
  const update = { atMs, id: statedMs ?? now.version, purged };
  if (!before.changed || purged) return [update];
  // Two changed observations in a row may hide more updates, and the first of those made the copy stale. On average it
  // came as long after the previous observation as the last one came before this.
  const hiddenMs = before.atMs + (statedMs === undefined ? (now.atMs - before.atMs) / 4 : now.atMs - atMs + 1);
  return hiddenMs < atMs ? [{ atMs: hiddenMs, id: -update.id, purged }, update] : [update];
}
