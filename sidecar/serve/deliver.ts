import { Readable } from "node:stream";
import { type CacheOutcome, cacheStatus } from "../cache/cache-status.ts";
import { acceptedCodings, type Coding, codingOf, recodedFields } from "../cache/coding.ts";
import { instructionsOf } from "../cache/directives.ts";
import type { Lookup } from "../cache/lookup.ts";
import { matchPartial } from "../cache/partial.ts";
import { CDN_FIELDS, type EntryView } from "../cache/view.ts";
import { Fields } from "../http/fields.ts";
import { piecesOf } from "../http/pieces.ts";
import { formatContentRange } from "../http/range.ts";
import type { Request } from "../http/request.ts";
import { discard, type Response } from "../http/response.ts";
import type { Entry } from "../store/store.ts";
import type { CachedResponse, ServeDependencies } from "./dependencies.ts";
import { decoded, Encoder } from "./encoding/encoder.ts";
import type { FetchResult } from "./fill/fetch.ts";
import { type BodySource, present } from "./present.ts";
import type { Slices } from "./slices/slices.ts";
import { SpanReader } from "./slices/span-reader.ts";

/** A smaller body is copied to the socket at once, so it need not be held for a slow reader. */
const PINNED_ABOVE_BYTES = 64 * 1024;

type Delivered = Response | Promise<Response>;

export interface DeliveryRequest {
  held: CachedResponse;
  lookup: Lookup;
  trace: CacheOutcome;
  nowMs: number;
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

function fieldsOf(head: string, { held: { view }, trace, nowMs, personal }: DeliveryRequest): Fields {
  const age = Math.max(0, Math.floor((nowMs - view.bornAtMs) / 1000));
  // RFC 9111 §5.1: Age says that the origin was not asked.
  const ageField = age > 0 || trace.fwd === undefined ? `Age: ${age}\r\n` : "";
  const status = cacheStatus(trace, view.refusal === undefined ? view.freshUntilMs - nowMs : undefined);
  return new Fields(`${head}${personal?.text ?? ""}${ageField}Cache-Status: ${status}\r\n`);
}

function traced(response: Delivered, trace: CacheOutcome): Delivered {
  if (response instanceof Promise) return response.then((later) => traced(later, trace));
  response.outcome = trace;
  return response;
}

export function asTemplate(response: Delivered): Delivered {
  return response instanceof Promise ? response.then(asTemplate) : { ...response, template: true };
}

/** A response from upstream as it goes to the one client that it is for. */
export function passOn(response: Response, trace: CacheOutcome): Response {
  const own = response.problem === undefined ? CDN_FIELDS : ["cache-status"];
  const headers = response.headers.without(own).append("Cache-Status", cacheStatus(trace));
  return { ...response, headers, outcome: trace };
}

/** The body of a response that is not stored, which can be read once. */
export function singleUseBody(response: Response): BodySource {
  const { body, length } = response;
  return {
    length,
    drop: () => discard(response),
    read(range) {
      if (!range) return body as Readable;
      const cutter = new SpanReader(body, length!);
      return cutter.cut(range.first, range.last + 1).once("close", () => cutter.close());
    },
  };
}

/** Object stores send a compressed file as it is, whatever the client accepts. */
function acceptable(response: Response, request: Request): Response {
  const { status, headers, body, length } = response;
  const coding = codingOf(headers);
  if (coding === "identity" || coding === "other" || status === 206 || status === 304 || length === 0) return response;
  const isAccepted = acceptedCodings(request.headers.get("accept-encoding")).includes(coding);
  if (isAccepted || !instructionsOf(headers).mayTransform) return response;
  const plain = { ...response, headers: recodedFields(headers, "identity"), length: undefined };
  if (request.method === "HEAD" || status === 204) return plain;
  return { ...plain, body: decoded(Buffer.isBuffer(body) ? Readable.from([body]) : body, coding) };
}

/** As {@link passOn}, where the fill left out the client's conditions or changed its range. */
export function deliverUnshared(request: Request, answer: FetchResult, trace: CacheOutcome): Delivered {
  const response = passOn(acceptable(answer.response, request), trace);
  const { status, headers, body } = response;
  if (status !== 200 && request.method !== "HEAD") return response;
  if (answer.problem) return response;
  // Its Date is now, which says nothing about when it last changed.
  const canCompare = headers.has("last-modified") || request.headers.has("if-none-match");
  const asked = canCompare
    ? request
    : { method: request.method, headers: request.headers.without(["if-modified-since"]) };
  return traced(
    present(asked, status, headers, Buffer.isBuffer(body) && request.method === "GET" ? body : singleUseBody(response)),
    trace,
  );
}

/** Turns what the cache holds into the response for one request: its coding, its range, or a 304. */
export class Delivery {
  readonly #parts: ServeDependencies;
  readonly #slices: Slices;
  readonly #recoder: Encoder;

  constructor(parts: ServeDependencies, slices: Slices) {
    this.#parts = parts;
    this.#slices = slices;
    this.#recoder = new Encoder(parts);
  }

  deliver(delivery: DeliveryRequest): Delivered {
    const response = this.#inCoding(delivery);
    return delivery.held.view.template ? asTemplate(response) : response;
  }

  #inCoding(delivery: DeliveryRequest): Delivered {
    const { held, lookup, trace, nowMs } = delivery;
    const coding = codingFor(held.view, lookup.request);
    if (coding === held.view.coding) return this.#asStored(delivery);
    if (held.arriving) {
      // The origin's body is passed on as it comes. A peer's stored copy is here in a moment, and worth the wait.
      if (trace.fwd !== undefined) return this.#withoutForm(delivery);
      const reader = held.arriving.body.read();
      return held.arriving.finished.then((entry) => {
        const response = entry
          ? this.#inCoding({ ...delivery, held: { entry, view: held.view } })
          : this.#withoutForm(delivery);
        reader.destroy();
        return response;
      });
    }
    const form = this.#recoder.form(held, coding as Coding, nowMs);
    if (!(form instanceof Promise))
      return form ? this.#whole(delivery, form.head, form.entry) : this.#withoutForm(delivery);
    return form.then((made) => (made ? this.#whole(delivery, made.head, made.entry) : this.#withoutForm(delivery)));
  }

  /** The body as upstream gave it. */
  sourceOf({ entry, view, arriving }: CachedResponse, lookup: Lookup, forPeer: boolean): BodySource {
    const { sliced } = view.notes;
    if (sliced) {
      const all = { first: 0, last: sliced.length - 1 };
      const read: BodySource["read"] = (range = all) => this.#slices.read({ entry, view }, lookup, range, forPeer);
      return { length: sliced.length, seekable: true, read };
    }
    if (arriving)
      return {
        length: arriving.body.length,
        read: (range) => arriving.body.read(range?.first, range && range.last + 1),
      };
    return {
      length: entry.body.length,
      read: () => {
        const pieces = Readable.from(piecesOf(entry.body, 0, entry.body.length), { objectMode: false });
        return pieces.once("close", this.#parts.store.pin(entry));
      },
    };
  }

  #asStored(delivery: DeliveryRequest): Delivered {
    const { held, lookup, trace } = delivery;
    const { entry, view, arriving } = held;
    if (arriving || view.notes.sliced) {
      const source = this.sourceOf(held, lookup, false);
      return traced(present(lookup.request, entry.status, fieldsOf(view.head, delivery), source), trace);
    }
    const excerpt =
      view.notes.fragment === undefined ? "all" : matchPartial(entry, view.notes.fragment, lookup.request);
    if (typeof excerpt !== "object") return this.#whole(delivery, view.head, entry);
    const { range, length, offset } = excerpt;
    const head = new Fields(view.head)
      .without(["content-md5", "content-digest"])
      .set("Content-Range", formatContentRange({ range, length }));
    return this.#whole(delivery, head.text, entry, entry.body.subarray(offset, offset + range.last - range.first + 1));
  }

  #whole(delivery: DeliveryRequest, head: string, entry: Entry, body: Buffer = entry.body): Response {
    const { held, lookup, trace } = delivery;
    const response = present(lookup.request, held.entry.status, fieldsOf(head, delivery), body) as Response;
    response.outcome = trace;
    if (entry.body.length > PINNED_ABOVE_BYTES) response.release = this.#parts.store.pin(entry);
    return response;
  }

  /** The wanted coding is not at hand: the stored one goes out if the client takes it, and is undone if not. */
  #withoutForm(delivery: DeliveryRequest): Delivered {
    const { held, lookup, trace } = delivery;
    const coding = held.view.coding as Coding;
    if (coding === "identity" || acceptedCodings(lookup.request.headers.get("accept-encoding")).includes(coding)) {
      return this.#asStored(delivery);
    }
    const head = recodedFields(new Fields(held.view.head), "identity").text;
    const coded = this.sourceOf(held, lookup, false);
    const source = { length: undefined, read: () => decoded(coded.read() as Readable, coding) };
    return traced(present(lookup.request, held.entry.status, fieldsOf(head, delivery), source), trace);
  }
}
