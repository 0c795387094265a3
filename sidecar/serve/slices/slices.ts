import { Readable } from "node:stream";
import { piecesOf } from "../../http/pieces.ts";
import type { ByteRange } from "../../http/range.ts";
import type { Entry } from "../../store/store.ts";
import type { ServeDependencies } from "../dependencies.ts";
import { sliceBounds, type SlicedObject } from "./sliced-object.ts";
import { SliceFills } from "./slice-fills.ts";

type Pieces = AsyncIterable<Buffer> | Iterable<Buffer>;

/** Reads large objects from their slices, stored or not. */
export class Slices {
  readonly #deps: ServeDependencies;
  readonly fills: SliceFills;

  constructor(deps: ServeDependencies) {
    this.#deps = deps;
    this.fills = new SliceFills(deps);
  }

  /** Whether the slice that holds this byte is stored. */
  async has(object: SlicedObject, at: number): Promise<boolean> {
    return (await this.#stored(object.prefix + Math.floor(at / object.sliceBytes))) !== undefined;
  }

  /** Resolves once the first bytes are sure to come, so that a failure up to then can still get its own status. */
  async read(object: SlicedObject, { first, last }: ByteRange): Promise<Readable> {
    const removeReader = this.fills.addReader(object);
    const pieces = this.#pieces(object, first, last + 1);
    const firstPiece = await pieces.next().catch((error: unknown) => {
      removeReader();
      throw error;
    });
    const stream = Readable.from(pieces, { objectMode: false, highWaterMark: 1 });
    if (!firstPiece.done) stream.unshift(firstPiece.value);
    return stream.on("error", () => {}).once("close", removeReader);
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
    const { store, purges } = this.#deps;
    const slice = store.variants(key)[0] ?? (await store.load(key))?.[0];
    if (!slice || purges.statusOf(slice) !== "purged") return slice;
    return void store.delete(slice);
  }

  *#pinned(slice: Entry, start: number, end: number): Generator<Buffer> {
    const unpin = this.#deps.store.pin(slice);
    try {
      yield* piecesOf(slice.body, start, end);
    } finally {
      unpin();
    }
  }

  async #open(object: SlicedObject, index: number, start: number, end: number): Promise<Pieces> {
    const { store, clock } = this.#deps;
    const { rule } = object.lookup;
    const key = object.prefix + index;
    const slice = this.fills.isFetching(object, index)
      ? undefined
      : ((await this.#stored(key)) ?? store.variants(key)[0]);
    if (slice) {
      store.touch(slice, clock.nowMs(), rule.removeUnusedAfterMs);
      return this.#pinned(slice, start, end);
    }
    return (await this.fills.fetch(object, index)).read(start, end);
  }
}
