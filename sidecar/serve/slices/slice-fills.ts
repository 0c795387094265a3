import { setImmediate as nextTurn } from "node:timers/promises";
import { type ByteRange, formatRange, rangeLength } from "../../http/range.ts";
import { discard, NO_BODY, type Response } from "../../http/response.ts";
import { type Entry, SIZE_EXEMPT } from "../../store/store.ts";
import { UpstreamError } from "../../upstream/upstream.ts";
import type { ServeDependencies } from "../dependencies.ts";
import { fetchFromPoolOrOrigin, type FetchResult, peersToAsk } from "../fill/fetch.ts";
import { type InFlightFill, waitForFill } from "../fill/in-flight.ts";
import type { SharedBody } from "../fill/shared-body.ts";
import { collectBody, storeEntry } from "../fill/store-entry.ts";
import { containsSlice, SLICE_FAILED, sliceBounds, type SlicedObject, VersionChanged } from "./sliced-object.ts";
import { SpanReader } from "./span-reader.ts";

const STALLED_AFTER_MS = 1000;

/** A response in flight, which readers of the same version may share. */
interface SliceSource {
  /** The head entry that the request which began it was reading. */
  head: Entry;
}

/** An open 200 response with the whole object, from which slices are read as readers get to them. */
interface FullResponse extends SliceSource {
  spans: SpanReader;
  fetched: FetchResult;
  /** It answered a request for a range, so asking again would only start from the beginning. */
  ignoresRanges: boolean;
}

interface SliceFill extends InFlightFill<SharedBody>, SliceSource {
  object: SlicedObject;
  index: number;
}

/** Fetches the slices that are missing, each once. */
export class SliceFills {
  readonly #deps: ServeDependencies;
  readonly #inFlight = new Map<string, SliceFill>();
  readonly #fullResponses = new Map<string, FullResponse>();
  /** How many are reading each version. Its full response is closed when the last leaves. */
  readonly #readers = new Map<string, number>();

  constructor(deps: ServeDependencies) {
    this.#deps = deps;
  }

  /** Takes over the body of the response that made the object known: the whole of it, or `range`. */
  adopt(object: SlicedObject, fetched: FetchResult, range: ByteRange | undefined): void {
    if (!range) {
      this.#addFullResponse(object, fetched, object.lookup.request.headers.has("range"));
      return void nextTurn().then(this.addReader(object));
    }
    const index = Math.floor(range.first / object.sliceBytes);
    const { first, last } = sliceBounds(object, index);
    if (range.first !== first || range.last !== last) return discard(fetched.response);
    this.#startFill(object, index, async (fill) => this.#collect(fill, fetched, fetched.response.body));
  }

  /** Registers a reader, and returns the function that removes it. */
  addReader({ prefix }: SlicedObject): () => void {
    this.#readers.set(prefix, (this.#readers.get(prefix) ?? 0) + 1);
    return () => {
      const left = this.#readers.get(prefix)! - 1;
      if (left > 0) return void this.#readers.set(prefix, left);
      this.#readers.delete(prefix);
      this.#fullResponses.get(prefix)?.spans.close();
      this.#fullResponses.delete(prefix);
    };
  }

  isFetching({ prefix }: SlicedObject, index: number): boolean {
    return this.#inFlight.has(prefix + index);
  }

  /** Joins the slice's fill, or begins one. */
  async fetch(object: SlicedObject, index: number): Promise<SharedBody> {
    const inFlight = this.#ifCurrent(this.#inFlight.get(object.prefix + index), object);
    const joined = inFlight && (await waitForFill(inFlight, object.lookup.rule.fillTimeoutMs, object.forPeer));
    return joined ?? this.#startFill(object, index, (fill) => this.#fetchSlice(fill));
  }

  /** A purge holds even if the validator stays, so a source from before it serves only readers from before it. */
  #ifCurrent<Kind extends SliceSource>(source: Kind | undefined, { head }: SlicedObject): Kind | undefined {
    const { purges } = this.#deps;
    const isOutdated = source && purges.statusOf(source.head) === "purged" && purges.statusOf(head) !== "purged";
    return isOutdated ? undefined : source;
  }

  #startFill(object: SlicedObject, index: number, run: (fill: SliceFill) => Promise<SharedBody>): Promise<SharedBody> {
    const { promise: result, resolve } = Promise.withResolvers<SharedBody>();
    const fill = { result, isWaitingForPeer: false, head: object.head, object, index };
    this.#inFlight.set(object.prefix + index, fill);
    resolve(run(fill));
    result.catch(() => this.#endFill(fill));
    return result;
  }

  #endFill(fill: SliceFill): void {
    const key = fill.object.prefix + fill.index;
    if (this.#inFlight.get(key) === fill) this.#inFlight.delete(key);
  }

  async #fetchSlice(inFlight: SliceFill): Promise<SharedBody> {
    const { object, index } = inFlight;
    const { lookup, prefix } = object;
    const range = sliceBounds(object, index);
    let full = this.#ifCurrent(this.#fullResponses.get(prefix), object);
    if (!full?.spans.canRead(range.first, full.ignoresRanges)) {
      const peers = peersToAsk(lookup, object.forPeer);
      const options = { method: "GET", key: prefix + index, range: formatRange(range), peers, inFlight } as const;
      const fetched = await this.#withoutDeadlock(prefix, fetchFromPoolOrOrigin(this.#deps, lookup, options));
      if (fetched.problem) throw new UpstreamError(fetched.problem);
      const form = containsSlice(object, range, fetched);
      if (form === "slice") return this.#collect(inFlight, fetched, fetched.response.body);
      if (!form) {
        discard(fetched.response);
        if (fetched.response.status >= 500) throw new UpstreamError(SLICE_FAILED);
        this.#deps.store.delete(object.head);
        throw new VersionChanged(`upstream answered ${fetched.response.status}, not a slice of the same version`);
      }
      full = this.#addFullResponse(object, fetched, true);
    }
    return this.#collect(inFlight, full.fetched, full.spans.read(range.first, range.last + 1));
  }

  /** A full response may hold the very connection that a slice's request waits for, so one that stalls is closed. */
  #withoutDeadlock(prefix: string, fetched: Promise<FetchResult>): Promise<FetchResult> {
    let position = this.#fullResponses.get(prefix)?.spans.position;
    const timer = setInterval(() => {
      const spans = this.#fullResponses.get(prefix)?.spans;
      if (spans?.position === position) spans?.close();
      position = spans?.position;
    }, STALLED_AFTER_MS);
    return fetched.finally(() => clearInterval(timer));
  }

  #addFullResponse({ head, prefix, length }: SlicedObject, fetched: FetchResult, ignoresRanges: boolean): FullResponse {
    const full = { head, spans: new SpanReader(fetched.response.body, length), fetched, ignoresRanges };
    this.#fullResponses.get(prefix)?.spans.close();
    this.#fullResponses.set(prefix, full);
    return full;
  }

  #collect(fill: SliceFill, { stamp, requestedAtMs, receivedAtMs, keep }: FetchResult, body: Response["body"]) {
    const { object, index } = fill;
    const own = { key: object.prefix + index, variant: "", head: "", body: NO_BODY, notes: SIZE_EXEMPT, checked: 0 };
    const draft = { ...object.head, ...own, stamp, requestedAtMs, receivedAtMs };
    return collectBody(this.#deps.store, draft, { body, length: rangeLength(sliceBounds(object, index)) }, (slice) => {
      if (typeof slice !== "string" && keep) storeEntry(this.#deps, slice, object.lookup.rule);
      this.#endFill(fill);
    });
  }
}
