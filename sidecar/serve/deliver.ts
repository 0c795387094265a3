import { Readable } from "node:stream";
import { type CacheOutcome, cacheStatus } from "../cache/cache-status.ts";
import { acceptedCodings, type Coding, recodedFields } from "../cache/coding.ts";
import type { Lookup } from "../cache/lookup.ts";
import { matchPartial } from "../cache/partial.ts";
import type { EntryView } from "../cache/view.ts";
import { Fields } from "../http/fields.ts";
import { piecesOf } from "../http/pieces.ts";
import { rangeLength } from "../http/range.ts";
import type { Request } from "../http/request.ts";
import type { Response } from "../http/response.ts";
import { andThen, type MaybePromise } from "../runtime/maybe-promise.ts";
import type { Entry, Store } from "../store/store.ts";
import type { CachedResponse, ServeDependencies, StreamingBody } from "./dependencies.ts";
import { decoded, type EncodedEntry, Encoder } from "./encoding/encoder.ts";
import { type BodySource, present, withContentRange, withOutcome } from "./present.ts";
import { slicedOf } from "./slices/sliced-object.ts";
import type { Slices } from "./slices/slices.ts";

/** A smaller body is copied to the socket at once, so it need not be pinned for a slow reader. */
const PINNED_ABOVE_BYTES = 64 * 1024;

interface DeliveryRequest {
  cached: CachedResponse;
  lookup: Lookup;
  outcome: CacheOutcome;
  nowMs: number;
  /** Fields that only this client may get, such as a cookie that was stripped from the entry. */
  personal?: Fields;
}

function codingFor(view: EntryView, { headers }: Request): EntryView["coding"] {
  if (view.recoding === "none") return view.coding;
  if (view.template) return "identity";
  const accepted = acceptedCodings(headers.get("accept-encoding"));
  // A range is best cut from the origin's own bytes, which its strong validator is about.
  if (view.recoding === "compress" && !headers.has("range")) return accepted[0]!;
  return accepted.includes(view.coding as Coding) ? view.coding : "identity";
}

function fieldsOf(head: string, { cached: { view }, outcome, nowMs, personal }: DeliveryRequest): Fields {
  const age = Math.max(0, Math.floor((nowMs - view.bornAtMs) / 1000));
  // RFC 9111 §5.1: Age says that the origin was not asked.
  const ageField = age > 0 || outcome.fwd === undefined ? `Age: ${age}\r\n` : "";
  const status = cacheStatus(outcome, view.refusal === undefined ? view.freshUntilMs - nowMs : undefined);
  return new Fields(`${head}${personal?.text ?? ""}${ageField}Cache-Status: ${status}\r\n`);
}

function fromStream(delivery: DeliveryRequest, head: string, source: BodySource): MaybePromise<Response> {
  const { cached, lookup, outcome } = delivery;
  return withOutcome(present(lookup.request, cached.entry.status, fieldsOf(head, delivery), source), outcome);
}

export function asTemplate(response: Response): Response {
  return { ...response, template: true };
}

/** Turns a cached response into the response for one request: its coding, its range, or a 304. */
export class Delivery {
  readonly #store: Store;
  readonly #slices: Slices;
  readonly #encoder: Encoder;

  constructor(deps: ServeDependencies, slices: Slices) {
    this.#store = deps.store;
    this.#slices = slices;
    this.#encoder = new Encoder(deps);
  }

  deliver(delivery: DeliveryRequest): MaybePromise<Response> {
    const response = this.#inWantedCoding(delivery);
    return delivery.cached.view.template ? andThen(response, asTemplate) : response;
  }

  /** The body in the coding that upstream gave it. */
  sourceOf(cached: CachedResponse, lookup: Lookup, forPeer: boolean): BodySource {
    const { entry, view, streaming } = cached;
    const { sliced } = view.notes;
    if (sliced) {
      const all = { first: 0, last: sliced.length - 1 };
      const read = (range = all): Promise<Readable> => this.#slices.read(slicedOf(cached, lookup, forPeer), range);
      return { length: sliced.length, seekable: true, read };
    }
    if (streaming) {
      const { body } = streaming;
      return { length: body.length, read: (range) => body.read(range?.first, range && range.last + 1) };
    }
    const { length } = entry.body;
    const stream = (): Readable => Readable.from(piecesOf(entry.body, 0, length), { objectMode: false });
    return { length, read: () => stream().once("close", this.#store.pin(entry)) };
  }

  #inWantedCoding(delivery: DeliveryRequest): MaybePromise<Response> {
    const { cached, lookup, outcome, nowMs } = delivery;
    const { view, streaming } = cached;
    const coding = codingFor(view, lookup.request);
    if (coding === view.coding) return this.#asStored(delivery);
    if (!streaming) {
      const encoded = this.#encoder.get(cached, coding as Coding, nowMs);
      if (encoded instanceof Promise) return encoded.then((later) => this.#asEncoded(delivery, later));
      return this.#asEncoded(delivery, encoded);
    }
    // The origin's body is passed on as it comes. A peer's stored copy is here in a moment, and worth the wait.
    if (outcome.fwd !== undefined) return this.#asStoredOrDecoded(delivery);
    return this.#onceComplete(delivery, streaming);
  }

  async #onceComplete(delivery: DeliveryRequest, { body, finished }: StreamingBody): Promise<Response> {
    // An idle reader keeps the body available, in case it turns out not to be stored.
    const reader = body.read();
    const entry = await finished;
    const response = entry
      ? this.#inWantedCoding({ ...delivery, cached: { entry, view: delivery.cached.view } })
      : this.#asStoredOrDecoded(delivery);
    reader.destroy();
    return response;
  }

  #asStored(delivery: DeliveryRequest): MaybePromise<Response> {
    const { cached, lookup } = delivery;
    const { entry, view, streaming } = cached;
    const { sliced, fragment } = view.notes;
    if (streaming || sliced) return fromStream(delivery, view.head, this.sourceOf(cached, lookup, false));
    const excerpt = fragment === undefined ? "all" : matchPartial(entry, fragment, lookup.request);
    if (typeof excerpt !== "object") return this.#fromBuffer(delivery, view.head, entry);
    const { range, length, offset } = excerpt;
    const head = withContentRange(new Fields(view.head), { range, length }).text;
    return this.#fromBuffer(delivery, head, entry, entry.body.subarray(offset, offset + rangeLength(range)));
  }

  #asEncoded(delivery: DeliveryRequest, encoded: EncodedEntry | undefined): MaybePromise<Response> {
    return encoded ? this.#fromBuffer(delivery, encoded.head, encoded.entry) : this.#asStoredOrDecoded(delivery);
  }

  /** Used when the wanted coding is not available. The stored one is decoded if the client does not accept it. */
  #asStoredOrDecoded(delivery: DeliveryRequest): MaybePromise<Response> {
    const { cached, lookup } = delivery;
    const coding = cached.view.coding as Coding;
    if (coding === "identity" || acceptedCodings(lookup.request.headers.get("accept-encoding")).includes(coding)) {
      return this.#asStored(delivery);
    }
    const head = recodedFields(new Fields(cached.view.head), "identity").text;
    const coded = this.sourceOf(cached, lookup, false);
    return fromStream(delivery, head, { length: undefined, read: () => decoded(coded.read() as Readable, coding) });
  }

  #fromBuffer(delivery: DeliveryRequest, head: string, entry: Entry, body: Buffer = entry.body): Response {
    const { cached, lookup, outcome } = delivery;
    const response = present(lookup.request, cached.entry.status, fieldsOf(head, delivery), body) as Response;
    response.outcome = outcome;
    if (entry.body.length > PINNED_ABOVE_BYTES) response.release = this.#store.pin(entry);
    return response;
  }
}
