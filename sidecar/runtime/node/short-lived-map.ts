/**
 * As keys come and go, V8 rebuilds a Map's table in the generation of the table before it. Once that is the old one, all
 * that a discarded table held lives until a full collection. So a Map of things in flight is replaced by a young copy
 * every so often, and what has left it dies young.
 */

const MIN_ADDITIONS = 16;

/** Spaces the copies so that each addition pays for one entry at most. */
export function isDueForCopy(additions: number, size: number): boolean {
  return additions >= MIN_ADDITIONS + size;
}

/** A Map for entries that last no longer than a request. */
export class ShortLivedMap<Key, Value> {
  #map = new Map<Key, Value>();
  #additions = 0;

  get oldest(): Value | undefined {
    return this.#map.values().next().value;
  }

  get(key: Key): Value | undefined {
    return this.#map.get(key);
  }

  set(key: Key, value: Value): void {
    if (isDueForCopy(++this.#additions, this.#map.size)) [this.#map, this.#additions] = [new Map(this.#map), 0];
    this.#map.set(key, value);
  }

  delete(key: Key): void {
    this.#map.delete(key);
  }

  /** A snapshot, oldest first. */
  entries(): [Key, Value][] {
    return [...this.#map];
  }
}
