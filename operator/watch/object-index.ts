/** Items under any number of keys, so that finding those of one key takes no scan of them all. */
export class ObjectIndex<Item> {
  readonly #itemsByKey = new Map<string, Map<string, Item>>();
  readonly #keysById = new Map<string, string[]>();

  add(key: string, id: string, item: Item): void {
    this.#itemsByKey.set(key, (this.#itemsByKey.get(key) ?? new Map()).set(id, item));
    this.#keysById.set(id, [...(this.#keysById.get(id) ?? []), key]);
  }

  /** Removes the item from under all its keys. */
  remove(id: string): void {
    for (const key of this.#keysById.get(id) ?? []) {
      const items = this.#itemsByKey.get(key);
      if (items?.delete(id) && items.size === 0) this.#itemsByKey.delete(key);
    }
    this.#keysById.delete(id);
  }

  /** Sorted by id. */
  get(key: string): Item[] {
    return [...(this.#itemsByKey.get(key) ?? [])].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, item]) => item);
  }
}
