/**
 * A stored response, or one slice of a large one. The purge log and the cache each declare fields of their own on this
 * interface, for results that they remember while an entry is in memory. The store neither reads nor keeps those.
 */
export interface Entry {
  readonly key: string;
  /** Tells the entries of one key apart. Storing replaces the entry with the same key and variant. */
  readonly variant: string;
  /** The host, path and query that a purge names: no scheme and no port. */
  readonly url: string;
  readonly tags: readonly string[];
  readonly status: number;
  /** The origin's end-to-end fields, as the text of `Fields`. */
  readonly head: string;
  /** Never changed. Entries may share one, as a revalidated entry does with the one that it replaces. */
  readonly body: Buffer;
  /** The cache's own notes on the entry, which the store and the pool carry without reading. */
  readonly notes: string;
  /** When the origin was asked, and when it answered (RFC 9111 §4.2.3). */
  readonly requestedAtMs: number;
  readonly receivedAtMs: number;
  /** Where the purge log stood when the origin was asked. */
  stamp: string;
}

/** An entry whose `notes` start with this is stored however small it is: a slice, its head, or a compressed form. */
export const SIZE_EXEMPT = "part";

export type PutResult = { tier: "memory" } | { tier: "none"; reason: "too-small" | "too-large" | "no-room" };

/** Memory set aside for a body that is still arriving. */
export interface Reservation {
  /** Sets more aside, evicting to make room. False, with nothing added, when there is no room to be made. */
  grow(bytes: number): boolean;
  /** May be called more than once. */
  release(): void;
}

/** Memory in front of an optional disk. What readers and fills hold counts against the memory budget too. */
export interface Store {
  /** The largest body that {@link put} takes. */
  readonly maxEntryBytes: number;
  /** True while the process is near its memory limit and the store can give up no more. */
  readonly exhausted: boolean;
  /** The key's entries that are in memory, newest first. This is the hit path, and it counts as no use. */
  variants(key: string): readonly Entry[];
  /**
   * All the key's entries, newest first, with those on disk read and checked. Undefined, at once, when the disk has
   * nothing more than memory. Never rejects: what is damaged, or finds no room in memory, is left out. An entry that
   * is given here need not show in {@link variants}.
   */
  load(key: string): Promise<readonly Entry[]> | undefined;
  /** Counts a use, and has the entry removed from both tiers if `unusedMs` (may be Infinity) passes without another. */
  touch(entry: Entry, nowMs: number, unusedMs: number): void;
  /**
   * Shows in {@link variants} at once, and counts as the first use. `unusedMs` is as for {@link touch}. The entry that
   * it replaces goes even if this one is refused. The store may swap the entry's strings and body for equal copies.
   */
  put(entry: Entry, unusedMs: number): PutResult;
  /** Removes the entry from both tiers, unless another has replaced it. */
  delete(entry: Entry): void;
  reserve(): Reservation;
  /** Keeps the entry's body counted, even if it is evicted, until the returned function is called, once. */
  pin(entry: Entry): () => void;
  /** The entries in memory. Safe to walk slowly while the store changes. */
  entries(): Iterable<Entry>;
  /** The keys in either tier, roughly the most valuable first. Safe to walk slowly while the store changes. */
  keys(): AsyncIterable<string>;
}
