import { Readable } from "node:stream";
import { setImmediate as nextTurn } from "node:timers/promises";
import { codingOf } from "../cache/coding.ts";
import { instructionsOf } from "../cache/directives.ts";
import { digestOf } from "../cache/key.ts";
import type { Lookup } from "../cache/lookup.ts";
import { PART } from "../cache/notes.ts";
import { privacyOf } from "../cache/storable.ts";
import { strongValidator } from "../cache/validation.ts";
import { Fields } from "../message/fields.ts";
import { formatRange, parseContentRange, type ByteRange } from "../message/range.ts";
import { discard, NO_BODY } from "../message/response.ts";
import { UpstreamError } from "../origin/upstream.ts";
import type { Entry } from "../store/store.ts";
import { ask, type Answer } from "./ask.ts";
import { Cutter } from "./cutter.ts";
import { waitFor, type Flight } from "./flight.ts";
import { collect, keep } from "./keep.ts";
import type { Held, Parts } from "./parts.ts";
import { piecesOf } from "./pieces.ts";
import type { SharedBody } from "./shared-body.ts";

/** Upstream no longer gives the version whose slices are being read. */
export class VersionChanged extends Error {}

/** One version of a large object, as one request reads it. */
interface Sliced {
  head: Entry;
  lookup: Lookup;
  forPeer: boolean;
  length: number;
  sliceBytes: number;
  validator: string | undefined;
  /** A slice's key is this and its number. It names the version, so slices of two versions can never meet. */
  prefix: string;
}

/** An open response with the whole object, from which slices are cut as readers get to them. */
interface Run {
  cutter: Cutter;
  answer: Answer;
  /** It answered a request for a range, so asking again would only start from the beginning. */
  ignoresRanges: boolean;
}

type Pieces = AsyncIterable<Buffer> | Iterable<Buffer>;

function slicedOf({ entry, view }: Held, lookup: Lookup, forPeer: boolean): Sliced {
  const { length, sliceBytes } = view.notes.sliced!;
  const validator = strongValidator(new Fields(entry.head));
  const version = digestOf(JSON.stringify([entry.variant, validator, length, sliceBytes])).slice(0, 22);
  return { head: entry, lookup, forPeer, length, sliceBytes, validator, prefix: `${entry.key}\0${version}/` };
}

function boundsOf({ length, sliceBytes }: Sliced, index: number): ByteRange {
  return { first: index * sliceBytes, last: Math.min((index + 1) * sliceBytes, length) - 1 };
}

/** Whether an answer holds the slice, of the same version, and how: alone, or in the whole object. */
function holds(object: Sliced, { first, last }: ByteRange, answer: Answer): "slice" | "whole" | undefined {
  const { status, headers: fields, length } = answer.response;
  const received = { ...answer, status, fields, instructions: instructionsOf(fields) };
  // Only the bytes are kept, so a cookie that comes with them does no harm.
  if (privacyOf(received, { ...object.lookup.rule, setCookie: "Strip" }, {})) return undefined;
  if (strongValidator(fields) !== object.validator || codingOf(fields) !== "identity") return undefined;
  if (status === 200) return length === object.length ? "whole" : undefined;
  const { range, length: total } = parseContentRange(fields.get("content-range")) ?? {};
  return status === 206 && total === object.length && range?.first === first && range.last === last
    ? "slice"
    : undefined;
}

/** Reads large objects from their slices, and fetches the slices that are missing, each once. */
export class Slices {
  readonly #parts: Parts;
  readonly #flights = new Map<string, Flight<SharedBody>>();
  readonly #runs = new Map<string, Run>();
  /** How many are reading each version. Its run ends when the last leaves. */
  readonly #readers = new Map<string, number>();

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** Takes over the body of the answer that made the object known: the whole of it, or `range`. */
  adopt(held: Held, lookup: Lookup, answer: Answer, range: ByteRange | undefined): void {
    const object = slicedOf(held, lookup, false);
    if (!range) {
      this.#startRun(object, answer, lookup.request.headers.has("range"));
      return void nextTurn().then(this.#enter(object));
    }
    const index = Math.floor(range.first / object.sliceBytes);
    const { first, last } = boundsOf(object, index);
    if (range.first !== first || range.last !== last) return discard(answer.response);
    this.#launch(object, index, (_, end) =>
      Promise.resolve(this.#collect(object, index, answer, answer.response.body, end)),
    );
  }

  /** Whether the slice that holds this byte is stored. */
  async has(held: Held, lookup: Lookup, at: number): Promise<boolean> {
    const object = slicedOf(held, lookup, true);
    return (await this.#stored(object.prefix + Math.floor(at / object.sliceBytes))) !== undefined;
  }

  /** Resolves once the first bytes are sure to come, so that a failure up to then can still get its own status. */
  async read(held: Held, lookup: Lookup, { first, last }: ByteRange, forPeer: boolean): Promise<Readable> {
    const object = slicedOf(held, lookup, forPeer);
    const leave = this.#enter(object);
    const pieces = this.#pieces(object, first, last + 1);
    const opening = await pieces.next().catch((error: unknown) => {
      leave();
      throw error;
    });
    const stream = Readable.from(pieces, { objectMode: false, highWaterMark: 1 });
    if (!opening.done) stream.unshift(opening.value);
    return stream.on("error", () => {}).once("close", leave);
  }

  #enter({ prefix }: Sliced): () => void {
    this.#readers.set(prefix, (this.#readers.get(prefix) ?? 0) + 1);
    return () => {
      const left = this.#readers.get(prefix)! - 1;
      if (left > 0) return void this.#readers.set(prefix, left);
      this.#readers.delete(prefix);
      this.#runs.get(prefix)?.cutter.close();
      this.#runs.delete(prefix);
    };
  }

  async *#pieces(object: Sliced, start: number, end: number): AsyncGenerator<Buffer> {
    for (let at = start, retried = -1; at < end;) {
      const index = Math.floor(at / object.sliceBytes);
      const { first, last } = boundsOf(object, index);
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
    if (!slice || purges.judge(slice) !== "purged") return slice;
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

  async #open(object: Sliced, index: number, start: number, end: number): Promise<Pieces> {
    const { store, clock } = this.#parts;
    const { rule } = object.lookup;
    const key = object.prefix + index;
    const slice = this.#flights.has(key) ? undefined : ((await this.#stored(key)) ?? store.variants(key)[0]);
    if (slice) {
      store.touch(slice, clock.nowMs(), rule.removeUnusedAfterMs);
      return this.#pinned(slice, start, end);
    }
    const flight = this.#flights.get(key);
    const joined = flight && (await waitFor(flight, rule.fillTimeoutMs, object.forPeer));
    const body = joined ?? (await this.#launch(object, index, (own, done) => this.#fetch(object, index, own, done)));
    return body.read(start, end);
  }

  #launch(
    object: Sliced,
    index: number,
    get: (flight: Flight<SharedBody>, end: () => void) => Promise<SharedBody>,
  ): Promise<SharedBody> {
    const key = object.prefix + index;
    const { promise: result, resolve } = Promise.withResolvers<SharedBody>();
    const flight = { result, borrowing: false };
    const end = (): void => void (this.#flights.get(key) === flight && this.#flights.delete(key));
    this.#flights.set(key, flight);
    resolve(get(flight, end));
    result.catch(end);
    return result;
  }

  async #fetch(object: Sliced, index: number, flight: Flight<SharedBody>, end: () => void): Promise<SharedBody> {
    const { lookup, prefix } = object;
    const range = boundsOf(object, index);
    let run = this.#runs.get(prefix);
    if (!run?.cutter.reaches(range.first, run.ignoresRanges)) {
      const peers = lookup.authorized ? "skip" : object.forPeer ? "previous-owner" : "ask";
      const question = { method: "GET", key: prefix + index, range: formatRange(range), peers, flight } as const;
      const answer = await ask(this.#parts, lookup, question);
      if (answer.problem) throw new UpstreamError(answer.problem);
      const form = holds(object, range, answer);
      if (form === "slice") return this.#collect(object, index, answer, answer.response.body, end);
      if (!form) {
        discard(answer.response);
        if (answer.response.status < 500) this.#parts.store.delete(object.head);
        throw new VersionChanged(`upstream answered ${answer.response.status}, not a slice of the same version`);
      }
      run = this.#startRun(object, answer, true);
    }
    return this.#collect(object, index, run.answer, run.cutter.cut(range.first, range.last + 1), end);
  }

  #startRun({ prefix, length }: Sliced, answer: Answer, ignoresRanges: boolean): Run {
    const run = { cutter: new Cutter(answer.response.body, length), answer, ignoresRanges };
    this.#runs.get(prefix)?.cutter.close();
    this.#runs.set(prefix, run);
    return run;
  }

  #collect(object: Sliced, index: number, answer: Answer, source: Buffer | Readable, end: () => void): SharedBody {
    const { first, last } = boundsOf(object, index);
    const { stamp, requestedAtMs, receivedAtMs } = answer;
    const own = { key: object.prefix + index, variant: "", head: "", body: NO_BODY, notes: PART, checked: 0 };
    return collect(this.#parts, {
      draft: { ...object.head, ...own, stamp, requestedAtMs, receivedAtMs },
      source,
      length: last - first + 1,
      settle: (slice) => {
        if (typeof slice !== "string" && answer.keep) keep(this.#parts, slice, object.lookup.rule);
        end();
      },
    });
  }
}
