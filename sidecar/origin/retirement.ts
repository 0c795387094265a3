import type { Source } from "./origin.ts";

/** The sources that get no new requests, and are finishing those that they have. */
export class Retirement {
  readonly #finishing = new Map<Source, Promise<void>>();

  add(source: Source): void {
    const finished = source.retire?.();
    if (!finished) return;
    this.#finishing.set(source, finished);
    void finished.then(() => this.#finishing.delete(source));
  }

  /** Fails what is still in flight, and waits until it has gone. */
  async abort(): Promise<void> {
    for (const source of this.#finishing.keys()) source.abort?.();
    await Promise.all(this.#finishing.values());
  }
}
