import { LRUCache } from "lru-cache";

const HOT_BORROWS = 3;
const MAX_KEYS = 8192;
/** The share of the store that the recently borrowed entries would fill. */
const WINDOW_SHARE = 1 / 8;
const MIN_BYTES = 1024;

/**
 * Tells which borrowed entries are worth a copy here: those asked for again and again within the last few borrows. The
 * window is measured in bytes, so that copies crowd out little of what this replica owns, and a scan is never hot.
 */
export class HotKeys {
  readonly #borrows: LRUCache<string, { count: number }>;
  readonly #windowBytes: number;

  constructor(storeBytes: number) {
    this.#windowBytes = Math.max(Math.floor(storeBytes * WINDOW_SHARE), MIN_BYTES);
    this.#borrows = new LRUCache({ max: MAX_KEYS, maxSize: this.#windowBytes, ttl: 60_000 });
  }

  /** Counts a borrow, and says whether the entry is hot. */
  count(key: string, bodyBytes: number | undefined): boolean {
    const seen = this.#borrows.get(key, { updateAgeOnGet: true });
    if (seen) return ++seen.count >= HOT_BORROWS;
    const size = Math.min((bodyBytes ?? 16 * MIN_BYTES) + 4 * key.length + MIN_BYTES, this.#windowBytes);
    this.#borrows.set(key, { count: 1 }, { size });
    return false;
  }
}
