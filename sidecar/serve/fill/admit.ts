import { instructionsOf } from "../../cache/directives.ts";
import type { Lookup } from "../../cache/lookup.ts";
import { type EntryNotes, writeNotes } from "../../cache/notes.ts";
import type { UncacheableReason } from "../../cache/reasons.ts";
import { personalFields, setsCookie } from "../../cache/storable.ts";
import { type StorageForm, storageFormOf, variantFor } from "../../cache/storage-form.ts";
import { makeView } from "../../cache/view.ts";
import { Fields } from "../../http/fields.ts";
import { NO_BODY } from "../../http/response.ts";
import type { Entry } from "../../store/store.ts";
import type { CachedResponse, ServeDependencies } from "../dependencies.ts";
import type { Slices } from "../slices/slices.ts";
import { type FetchResult, urlOf } from "./fetch.ts";
import { collectBody, storeEntry } from "./store-entry.ts";

/** An answer as an entry, before any of it is stored. Its view's `refusal` says whether it may be. */
export interface DraftEntry extends CachedResponse {
  /** The fields that only the client who asked may get. */
  personal: Fields;
}

export function draftOf(
  { purges }: ServeDependencies,
  lookup: Lookup,
  answer: FetchResult,
  shapeNotes: EntryNotes,
): DraftEntry {
  const { status, headers: fields, body, length } = answer.response;
  const { stamp, requestedAtMs, receivedAtMs } = answer;
  const received = { status, fields, instructions: instructionsOf(fields), requestedAtMs, receivedAtMs };
  const names = personalFields(received, lookup.rule);
  const shared = fields.without(names);
  const notes: EntryNotes = { ...shapeNotes, authorized: lookup.authorized || undefined };
  if (shared !== fields && setsCookie(fields) && !setsCookie(shared)) notes.stripped = true;
  const entry: Entry = {
    key: lookup.key,
    variant: variantFor(received, lookup, notes),
    url: urlOf(lookup),
    tags: purges.tagsOf(fields),
    status,
    head: shared.text,
    body: Buffer.isBuffer(body) && !notes.sliced ? body : NO_BODY,
    notes: writeNotes(notes),
    requestedAtMs,
    receivedAtMs,
    stamp,
    checked: 0,
    view: undefined,
  };
  const view = makeView(entry, received, lookup.rule, Buffer.isBuffer(body) ? body.length : length);
  return { entry, view, personal: shared === fields ? Fields.none : fields.filter((name) => names.includes(name)) };
}

/** Works out how an answer would be stored, and turns a 206 that stands for the whole response into its 200. */
export function normaliseResponse(
  { store }: ServeDependencies,
  { rule }: Lookup,
  answer: FetchResult,
): { shape: StorageForm; answer: FetchResult } {
  const { response } = answer;
  const { status, headers: fields, length } = response;
  const found = storageFormOf({
    status,
    fields,
    length,
    sliceBytes: rule.sliceBytes,
    maxEntryBytes: store.maxEntryBytes,
  });
  if (status !== 206 || found.is === "fragment") return { shape: found, answer };
  const headers = fields.without(["content-range", "content-digest", "content-md5"]);
  const whole = {
    ...response,
    status: 200,
    headers,
    length: found.is === "whole" ? found.length : found.sliced.length,
  };
  return { shape: found, answer: { ...answer, response: whole } };
}

export interface AdmitOptions {
  lookup: Lookup;
  answer: FetchResult;
  draft: DraftEntry;
  shape: StorageForm;
  /** Told if the store does not take the entry after all, which may be known only when the body has arrived. */
  onRefusal(reason: UncacheableReason): void;
}

/** Takes over the body of an answer that may be shared, and stores it if this replica is to keep it. */
export function admitEntry(
  parts: ServeDependencies,
  slices: Slices,
  admitting: AdmitOptions,
): { held: CachedResponse; stored: boolean } {
  const { lookup, answer, draft, shape: form, onRefusal } = admitting;
  const { entry, view } = draft;
  const { body, length } = answer.response;
  const store = (whole: Entry): boolean => {
    const refusal = answer.keep ? storeEntry(parts, whole, lookup.rule) : "overtaken";
    if (refusal !== undefined && refusal !== "overtaken") onRefusal(refusal);
    return refusal === undefined;
  };

  if (form.is === "sliced") slices.adopt({ entry, view }, lookup, answer, form.range);
  if (form.is === "sliced" || Buffer.isBuffer(body)) return { held: { entry, view }, stored: store(entry) };

  const { promise: finished, resolve } = Promise.withResolvers<Entry | undefined>();
  const shared = collectBody(parts, {
    draft: entry,
    source: body,
    length,
    settle(result) {
      if (typeof result !== "string") store(result);
      else if (result === "too-large") onRefusal(result);
      resolve(typeof result === "string" ? undefined : result);
    },
  });
  const stored = answer.keep && parts.purges.statusOf(entry) !== "purged";
  return { held: { entry, view, arriving: { body: shared, finished } }, stored };
}
