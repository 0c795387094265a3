import { Readable } from "node:stream";
import type { Lookup } from "../../cache/lookup.ts";
import { piecesOf } from "../../http/pieces.ts";
import type { ByteRange } from "../../http/range.ts";
import type { Entry } from "../../store/store.ts";
import type { CachedResponse, ServeDependencies } from "../dependencies.ts";
import type { FetchResult } from "../fill/fetch.ts";
import { sliceBounds, type SlicedObject, slicedOf } from "./sliced-object.ts";
import { SliceFills } from "./slice-fills.ts";

type Pieces = AsyncIterable<Buffer> | Iterable<Buffer>;

/** Reads large objects from their slices, stored or not. */
export class Slices {
  readonly #parts: ServeDependencies;
  readonly #fills: SliceFills;

  constructor(parts: ServeDependencies) {
    this.#parts = parts;
    this.#fills = new SliceFills(parts);
  }

  /** See {@link SliceFills.adopt}. */
  adopt(held: CachedResponse, lookup: Lookup, answer: FetchResult, range: ByteRange | undefined): void {
    this.#fills.adopt(slicedOf(held, lookup, false), answer, range);
  }

  /** Whether the slice that holds this byte is stored. */
  async has(held: CachedResponse, lookup: Lookup, at: number): Promise<boolean> {
    const object = slicedOf(held, lookup, true);
    return (await this.#stored(object.prefix + Math.floor(at / object.sliceBytes))) !== undefined;
  }

  /** Resolves once the first bytes are sure to come, so that a failure up to then can still get its own status. */
  async read(held: CachedResponse, lookup: Lookup, { first, last }: ByteRange, forPeer: boolean): Promise<Readable> {
    const object = slicedOf(held, lookup, forPeer);
    const leave = this.#fills.enter(object);
    const pieces = this.#pieces(object, first, last + 1);
    const opening = await pieces.next().catch((error: unknown) => {
      leave();
      throw error;
    });
    const stream = Readable.from(pieces, { objectMode: false, highWaterMark: 1 });
    if (!opening.done) stream.unshift(opening.value);
    return stream.on("error", () => {}).once("close", leave);
  }

  async *#pieces(object: SlicedObject, start: number, end: number): AsyncGenerator<Buffer> {
    for (let at = start, retried = -1; at < end;) {
      const index = Math.floor(at / object.sliceBytes);
      const { first, last } = sliceBounds(object, index);
      const pieces = await this.#open(object, index, at - first, Math.min(end, last + 1) - first);
      try {
        for await (const piece of pieces) {
          at += piece.length;
          yield piece;
        }
      } catch (error) {
        // An origin may close a response that a slow client has kept waiting. The rest of the slice is asked for anew.
        if (retried === index || !(pieces instanceof Readable) || error !== pieces.errored) throw error;
        retried = index;
      }
    }
  }

  async #stored(key: string): Promise<Entry | undefined> {
    const { store, purges } = this.#parts;
    const slice = store.variants(key)[0] ?? (await store.load(key))?.[0];
    if (!slice || purges.statusOf(slice) !== "purged") return slice;
    return void store.delete(slice);
  }

  *#pinned(slice: Entry, start: number, end: number): Generator<Buffer> {
    const unpin = this.#parts.store.pin(slice);
    try {
      yield* piecesOf(slice.body, start, end);
    } finally {
      unpin();
    }
  }

  async #open(object: SlicedObject, index: number, start: number, end: number): Promise<Pieces> {
    const { store, clock } = this.#parts;
    const { rule } = object.lookup;
    const key = object.prefix + index;
    const slice = this.#fills.isFetching(object, index)
      ? undefined
      : ((await this.#stored(key)) ?? store.variants(key)[0]);
    if (slice) {
      store.touch(slice, clock.nowMs(), rule.removeUnusedAfterMs);
      return this.#pinned(slice, start, end);
    }
    return (await this.#fills.obtain(object, index)).read(start, end);
  }
}
