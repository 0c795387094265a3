import { LRUCache } from "lru-cache";

const HOT_FETCHES = 3;
const MAX_KEYS = 8192;
/** The share of the store that the entries recently fetched from peers would fill. */
const WINDOW_SHARE = 1 / 8;
const MIN_BYTES = 1024;

/**
 * Decides which entries from peers are worth a local copy: those that are fetched several times within a short window.
 * The window is measured in bytes, so that copies evict little of what this replica owns, and a scan is never hot.
 */
export class HotKeys {
  readonly #fetches: LRUCache<string, { count: number }>;
  readonly #windowBytes: number;

  constructor(storeBytes: number) {
    this.#windowBytes = Math.max(Math.floor(storeBytes * WINDOW_SHARE), MIN_BYTES);
    this.#fetches = new LRUCache({ max: MAX_KEYS, maxSize: this.#windowBytes, ttl: 60_000 });
  }

  /** Counts a fetch from a peer, and returns whether the entry is hot. */
  count(key: string, bodyBytes: number | undefined): boolean {
    const seen = this.#fetches.get(key, { updateAgeOnGet: true });
    if (seen) return ++seen.count >= HOT_FETCHES;
    const size = Math.min((bodyBytes ?? 16 * MIN_BYTES) + 4 * key.length + MIN_BYTES, this.#windowBytes);
    this.#fetches.set(key, { count: 1 }, { size });
    return false;
  }
}
