import type { Backend, Origin } from "./backend.ts";

/** The backends that get no new requests, and are finishing those that they have. */
export class DrainingBackends {
  readonly #finishing = new Map<Backend, Promise<void>>();

  add(backend: Backend): void {
    const finished = backend.retire?.();
    if (!finished) return;
    this.#finishing.set(backend, finished);
    void finished.then(() => this.#finishing.delete(backend));
  }

  /** Fails what is still in flight, and waits until it has gone. */
  async abort(): Promise<void> {
    for (const backend of this.#finishing.keys()) backend.abort?.();
    await Promise.all(this.#finishing.values());
  }
}

/** The origins in use, keyed by their settings, so that an edit elsewhere leaves their connections and health alone. */
export class OriginSet<Member extends Origin = Origin> {
  current: ReadonlyMap<string, Member> = new Map();
  readonly #draining = new DrainingBackends();

  /** Starts the origins that are new, and drains those that are gone. */
  replace(next: ReadonlyMap<string, Member>): void {
    for (const [key, { backend }] of this.current) if (!next.has(key)) this.#draining.add(backend);
    for (const [key, { backend }] of next) if (!this.current.has(key)) backend.start?.();
    this.current = next;
  }

  close(): Promise<void> {
    this.replace(new Map());
    return this.#draining.abort();
  }
}
