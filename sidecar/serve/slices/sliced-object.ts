import { codingOf } from "../../cache/coding.ts";
import { instructionsOf } from "../../cache/directives.ts";
import { digestOf } from "../../cache/key.ts";
import type { Lookup } from "../../cache/lookup.ts";
import { privateReason } from "../../cache/storable.ts";
import { strongValidator } from "../../cache/validation.ts";
import { Fields } from "../../http/fields.ts";
import type { Problem } from "../../http/local-response.ts";
import { type ByteRange, parseContentRange } from "../../http/range.ts";
import type { Entry } from "../../store/store.ts";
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

export function sliceBounds({ length, sliceBytes }: SlicedObject, index: number): ByteRange {
  return { first: index * sliceBytes, last: Math.min((index + 1) * sliceBytes, length) - 1 };
}

/** Whether an answer holds the slice, of the same version, and how: alone, or in the whole object. */
export function containsSlice(
  object: SlicedObject,
  { first, last }: ByteRange,
  answer: FetchResult,
): "slice" | "whole" | undefined {
  const { status, headers: fields, length } = answer.response;
  const received = { ...answer, status, fields, instructions: instructionsOf(fields) };
  // Only the bytes are kept, so a cookie that comes with them does no harm.
  if (privateReason(received, { ...object.lookup.rule, setCookie: "Strip" }, {})) return undefined;
  if (strongValidator(fields) !== object.validator || codingOf(fields) !== "identity") return undefined;
  // Without a length, another file under the same validator would show only after its slices had been stored.
  if (status === 200) return length === object.length ? "whole" : undefined;
  const { range, length: total } = parseContentRange(fields.get("content-range")) ?? {};
  return status === 206 && total === object.length && range?.first === first && range.last === last
    ? "slice"
    : undefined;
}
