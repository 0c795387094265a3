import type { Readable } from "node:stream";
import { setImmediate as nextTurn } from "node:timers/promises";
import { PART } from "../../cache/notes.ts";
import { type ByteRange, formatRange } from "../../http/range.ts";
import { discard, NO_BODY } from "../../http/response.ts";
import type { Entry } from "../../store/store.ts";
import { UpstreamError } from "../../upstream/upstream.ts";
import type { ServeDependencies } from "../dependencies.ts";
import { fetchFromPoolOrOrigin, type FetchResult } from "../fill/fetch.ts";
import { type InFlightFill, waitForFill } from "../fill/in-flight.ts";
import type { SharedBody } from "../fill/shared-body.ts";
import { collectBody, storeEntry } from "../fill/store-entry.ts";
import { containsSlice, SLICE_FAILED, sliceBounds, type SlicedObject, VersionChanged } from "./sliced-object.ts";
import { SpanReader } from "./span-reader.ts";

const RUN_YIELDS_AFTER_MS = 1000;

/** Bytes on their way, which readers of the same version may share. */
interface Supply {
  /** The head of the request that began it. */
  head: Entry;
}

/** An open response with the whole object, from which slices are cut as readers get to them. */
interface Run extends Supply {
  cutter: SpanReader;
  answer: FetchResult;
  /** It answered a request for a range, so asking again would only start from the beginning. */
  ignoresRanges: boolean;
}

/** Fetches the slices that are missing, each once. */
export class SliceFills {
  readonly #parts: ServeDependencies;
  readonly #flights = new Map<string, InFlightFill<SharedBody> & Supply>();
  readonly #runs = new Map<string, Run>();
  /** How many are reading each version. Its run ends when the last leaves. */
  readonly #readers = new Map<string, number>();

  constructor(parts: ServeDependencies) {
    this.#parts = parts;
  }

  /** Takes over the body of the answer that made the object known: the whole of it, or `range`. */
  adopt(object: SlicedObject, answer: FetchResult, range: ByteRange | undefined): void {
    if (!range) {
      this.#startRun(object, answer, object.lookup.request.headers.has("range"));
      return void nextTurn().then(this.enter(object));
    }
    const index = Math.floor(range.first / object.sliceBytes);
    const { first, last } = sliceBounds(object, index);
    if (range.first !== first || range.last !== last) return discard(answer.response);
    this.#launch(object, index, (_, end) =>
      Promise.resolve(this.#collect(object, index, answer, answer.response.body, end)),
    );
  }

  /** Counts a reader in, and gives the function that counts it out. */
  enter({ prefix }: SlicedObject): () => void {
    this.#readers.set(prefix, (this.#readers.get(prefix) ?? 0) + 1);
    return () => {
      const left = this.#readers.get(prefix)! - 1;
      if (left > 0) return void this.#readers.set(prefix, left);
      this.#readers.delete(prefix);
      this.#runs.get(prefix)?.cutter.close();
      this.#runs.delete(prefix);
    };
  }

  isFetching({ prefix }: SlicedObject, index: number): boolean {
    return this.#flights.has(prefix + index);
  }

  /** Joins the slice's fill, or begins one. */
  async obtain(object: SlicedObject, index: number): Promise<SharedBody> {
    const flight = this.#ifCurrent(this.#flights.get(object.prefix + index), object);
    const joined = flight && (await waitForFill(flight, object.lookup.rule.fillTimeoutMs, object.forPeer));
    return joined ?? this.#launch(object, index, (own, done) => this.#fetch(object, index, own, done));
  }

  /** A purge takes the bytes even if the validator stays, so what began before one is only for readers that did too. */
  #ifCurrent<Kind extends Supply>(supply: Kind | undefined, { head }: SlicedObject): Kind | undefined {
    const { purges } = this.#parts;
    return supply && purges.statusOf(supply.head) === "purged" && purges.statusOf(head) !== "purged"
      ? undefined
      : supply;
  }

  #launch(
    object: SlicedObject,
    index: number,
    get: (flight: InFlightFill<SharedBody>, end: () => void) => Promise<SharedBody>,
  ): Promise<SharedBody> {
    const key = object.prefix + index;
    const { promise: result, resolve } = Promise.withResolvers<SharedBody>();
    const flight = { result, isWaitingForPeer: false, head: object.head };
    const end = (): void => void (this.#flights.get(key) === flight && this.#flights.delete(key));
    this.#flights.set(key, flight);
    resolve(get(flight, end));
    result.catch(end);
    return result;
  }

  async #fetch(
    object: SlicedObject,
    index: number,
    flight: InFlightFill<SharedBody>,
    end: () => void,
  ): Promise<SharedBody> {
    const { lookup, prefix } = object;
    const range = sliceBounds(object, index);
    let run = this.#ifCurrent(this.#runs.get(prefix), object);
    if (!run?.cutter.reaches(range.first, run.ignoresRanges)) {
      const peers = lookup.authorized ? "skip" : object.forPeer ? "previous-owner" : "ask";
      const question = { method: "GET", key: prefix + index, range: formatRange(range), peers, flight } as const;
      const answer = await this.#withoutStandoff(prefix, fetchFromPoolOrOrigin(this.#parts, lookup, question));
      if (answer.problem) throw new UpstreamError(answer.problem);
      const form = containsSlice(object, range, answer);
      if (form === "slice") return this.#collect(object, index, answer, answer.response.body, end);
      if (!form) {
        discard(answer.response);
        if (answer.response.status >= 500) throw new UpstreamError(SLICE_FAILED);
        this.#parts.store.delete(object.head);
        throw new VersionChanged(`upstream answered ${answer.response.status}, not a slice of the same version`);
      }
      run = this.#startRun(object, answer, true);
    }
    return this.#collect(object, index, run.answer, run.cutter.cut(range.first, range.last + 1), end);
  }

  /** A run may hold the very connection that a request for a slice waits for. One that stands still gives way. */
  #withoutStandoff(prefix: string, answer: Promise<FetchResult>): Promise<FetchResult> {
    let position = this.#runs.get(prefix)?.cutter.position;
    const timer = setInterval(() => {
      const cutter = this.#runs.get(prefix)?.cutter;
      if (cutter?.position === position) cutter?.close();
      position = cutter?.position;
    }, RUN_YIELDS_AFTER_MS);
    return answer.finally(() => clearInterval(timer));
  }

  #startRun({ head, prefix, length }: SlicedObject, answer: FetchResult, ignoresRanges: boolean): Run {
    const run = { head, cutter: new SpanReader(answer.response.body, length), answer, ignoresRanges };
    this.#runs.get(prefix)?.cutter.close();
    this.#runs.set(prefix, run);
    return run;
  }

  #collect(
    object: SlicedObject,
    index: number,
    answer: FetchResult,
    source: Buffer | Readable,
    end: () => void,
  ): SharedBody {
    const { first, last } = sliceBounds(object, index);
    const { stamp, requestedAtMs, receivedAtMs } = answer;
    const own = { key: object.prefix + index, variant: "", head: "", body: NO_BODY, notes: PART, checked: 0 };
    return collectBody(this.#parts, {
      draft: { ...object.head, ...own, stamp, requestedAtMs, receivedAtMs },
      source,
      length: last - first + 1,
      settle: (slice) => {
        if (typeof slice !== "string" && answer.keep) storeEntry(this.#parts, slice, object.lookup.rule);
        end();
      },
    });
  }
}
