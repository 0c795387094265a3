import { instructionsOf } from "../../cache/directives.ts";
import type { Lookup } from "../../cache/lookup.ts";
import { type EntryNotes, writeNotes } from "../../cache/notes.ts";
import { personalFields, setsCookie } from "../../cache/storable.ts";
import { type StorageForm, storageFormOf, variantFor } from "../../cache/storage-form.ts";
import { makeView } from "../../cache/view.ts";
import { Fields } from "../../http/fields.ts";
import { EXTENT_FIELDS } from "../../http/range.ts";
import { NO_BODY } from "../../http/response.ts";
import type { Entry } from "../../store/store.ts";
import type { CachedResponse, ServeDependencies } from "../dependencies.ts";
import { type FetchResult, urlOf } from "./fetch.ts";

/** A response as an entry, before any of it is stored. Its view's `refusal` says whether it may be. */
interface DraftEntry extends CachedResponse {
  /** The fields that only the client whose request fetched the response may get. */
  personal: Fields;
}

export function draftOf(
  { purges }: ServeDependencies,
  lookup: Lookup,
  fetched: FetchResult,
  formNotes: EntryNotes,
): DraftEntry {
  const { status, headers: fields, body, length } = fetched.response;
  const { stamp, requestedAtMs, receivedAtMs } = fetched;
  const received = { status, fields, instructions: instructionsOf(fields), requestedAtMs, receivedAtMs };
  const names = personalFields(received, lookup.rule);
  const shared = fields.without(names);
  const notes: EntryNotes = { ...formNotes, authorized: lookup.authorized || undefined };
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

export interface FillDraft extends DraftEntry {
  form: StorageForm;
  /** What upstream sent, except that a 206 which stands for the whole response has become its 200. */
  fetched: FetchResult;
}

/** Works out the form in which a fill's response would be stored, and drafts its entry. `range` is the one sent. */
export function draftOfFill(deps: ServeDependencies, lookup: Lookup, fetched: FetchResult, range?: string): FillDraft {
  const { response } = fetched;
  const form = storageFormOf(response, lookup.rule, deps.store.maxEntryBytes);
  if (form.is === "fragment") return { ...draftOf(deps, lookup, fetched, { fragment: range }), form, fetched };
  if (response.status === 206) {
    const { length } = form.is === "whole" ? form : form.sliced;
    const headers = response.headers.without(EXTENT_FIELDS);
    fetched = { ...fetched, response: { ...response, status: 200, headers, length } };
  }
  return { ...draftOf(deps, lookup, fetched, form.is === "sliced" ? { sliced: form.sliced } : {}), form, fetched };
}
