import type { Backend } from "./backend.ts";

/** The sources that get no new requests, and are finishing those that they have. */
export class DrainingBackends {
  readonly #finishing = new Map<Backend, Promise<void>>();

  add(source: Backend): void {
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
