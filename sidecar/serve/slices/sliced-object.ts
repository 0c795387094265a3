import { codingOf } from "../../cache/coding.ts";
import { instructionsOf } from "../../cache/directives.ts";
import { digestOf } from "../../cache/key.ts";
import type { Lookup } from "../../cache/lookup.ts";
import type { CacheRule } from "../../cache/policy.ts";
import { privateReason } from "../../cache/storable.ts";
import { strongValidator } from "../../cache/validation.ts";
import { Fields } from "../../http/fields.ts";
import type { Problem } from "../../http/local-response.ts";
import { type ByteRange, formatRange, parseContentRange, parseRangeSpecs } from "../../http/range.ts";
import type { Entry, Store } from "../../store/store.ts";
import { UpstreamError } from "../../upstream/upstream.ts";
import type { CachedResponse } from "../dependencies.ts";
import type { FetchResult } from "../fill/fetch.ts";

export const SLICE_FAILED: Problem = {
  status: 502,
  reason: "slice-failed",
  message: "The origin did not give the part of this file that was asked for.",
  proxyError: "http_response_incomplete",
};

/** Upstream no longer gives the version whose slices are being read. */
export class VersionChanged extends Error {}

/** What to tell a client when reading a slice throws. Undefined for an error that is not upstream's. */
export function sliceProblemOf(error: unknown): Problem | undefined {
  return error instanceof UpstreamError ? error.problem : error instanceof VersionChanged ? SLICE_FAILED : undefined;
}

/** One version of a large object, as one request reads it. */
export interface SlicedObject {
  head: Entry;
  lookup: Lookup;
  forPeer: boolean;
  length: number;
  sliceBytes: number;
  validator: string | undefined;
  /** A slice's key is this and its number. It names the version, so slices of two versions can never meet. */
  prefix: string;
}

export function slicedOf({ entry, view }: CachedResponse, lookup: Lookup, forPeer: boolean): SlicedObject {
  const { length, sliceBytes } = view.notes.sliced!;
  const validator = strongValidator(new Fields(entry.head));
  const version = digestOf(JSON.stringify([entry.variant, validator, length, sliceBytes])).slice(0, 22);
  return { head: entry, lookup, forPeer, length, sliceBytes, validator, prefix: `${entry.key}\0${version}/` };
}

/** Widens a range to the slice that it starts in. A suffix stays as it is, since its start is not known yet. */
export function firstSliceOf(range: string | undefined, rule: CacheRule, store: Store): string | undefined {
  const [spec] = parseRangeSpecs(range) ?? [];
  if (!spec || "suffix" in spec) return spec && formatRange(spec);
  const sliceBytes = Math.min(rule.sliceBytes, store.maxEntryBytes);
  const first = spec.first - (spec.first % sliceBytes);
  return formatRange({ first, last: first + sliceBytes - 1 });
}

export function sliceBounds({ length, sliceBytes }: SlicedObject, index: number): ByteRange {
  return { first: index * sliceBytes, last: Math.min((index + 1) * sliceBytes, length) - 1 };
}

/** Whether a response holds the slice, of the same version, and how: alone, or in the whole object. */
export function containsSlice(object: SlicedObject, slice: ByteRange, fetched: FetchResult): "slice" | "whole" | false {
  const { status, headers: fields, length } = fetched.response;
  const received = { ...fetched, status, fields, instructions: instructionsOf(fields) };
  // Only the bytes are kept, so a cookie that comes with them does no harm.
  if (privateReason(received, { ...object.lookup.rule, setCookie: "Strip" }, {})) return false;
  if (strongValidator(fields) !== object.validator || codingOf(fields) !== "identity") return false;
  // Without a length, another file under the same validator would show only after its slices had been stored.
  if (status === 200) return length === object.length && "whole";
  const { range, length: total } = parseContentRange(fields.get("content-range")) ?? {};
  const isSlice = total === object.length && range?.first === slice.first && range.last === slice.last;
  return status === 206 && isSlice && "slice";
}
