/** Fingerprints of entries that are not in memory, about one for each that is. A newer one overwrites an older. */
export class Ghosts {
  #slots = new Uint32Array(16);

  /** `entries` is how many are in memory. */
  remember(fingerprint: number, entries: number): void {
    const { length } = this.#slots;
    if (entries > length * 1.5 || entries * 4 < length - 16) this.#slots = new Uint32Array(entries + 16);
    this.#slots[fingerprint % this.#slots.length] = fingerprint;
  }

  has(fingerprint: number): boolean {
    return this.#slots[fingerprint % this.#slots.length] === fingerprint;
  }
}
