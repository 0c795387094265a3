import { tokenList } from "../http/hop-by-hop.ts";
import { type ByteRange, parseContentRange, rangeLength } from "../http/range.ts";
import type { Response } from "../http/response.ts";
import { codingOf } from "./coding.ts";
import type { ReceivedHead } from "./freshness.ts";
import type { Lookup } from "./lookup.ts";
import type { EntryNotes } from "./notes.ts";
import type { CacheRule } from "./policy.ts";
import { strongValidator } from "./validation.ts";
import { variantOf } from "./vary.ts";
import { recodingOf } from "./view.ts";

/** A response that is no more than this many slices is stored whole, where it can also be compressed. */
const MAX_SLICES_STORED_WHOLE = 8;

/** The form in which a response would be stored. A 206 that holds everything, or that can be joined, becomes a 200. */
export type StorageForm =
  | { is: "whole"; length: number | undefined }
  | { is: "sliced"; sliced: NonNullable<EntryNotes["sliced"]>; range: ByteRange | undefined }
  | { is: "fragment" };

export function storageFormOf(response: Response, rule: CacheRule, maxEntryBytes: number): StorageForm {
  const { status, headers: fields, length } = response;
  const sliceBytes = Math.min(rule.sliceBytes, maxEntryBytes);
  const canBeJoined = (): boolean => codingOf(fields) === "identity" && strongValidator(fields) !== undefined;
  if (status !== 206) {
    const isLarge = length !== undefined && length > Math.min(maxEntryBytes, MAX_SLICES_STORED_WHOLE * sliceBytes);
    if (status !== 200 || !isLarge || !canBeJoined()) return { is: "whole", length };
    return { is: "sliced", sliced: { length, sliceBytes }, range: undefined };
  }
  const { range, length: total } = parseContentRange(fields.get("content-range")) ?? {};
  if (!range || total === undefined) return { is: "fragment" };
  const rangeBytes = rangeLength(range);
  if (rangeBytes !== (length ?? rangeBytes)) return { is: "fragment" };
  if (rangeBytes === total && total <= maxEntryBytes) return { is: "whole", length: total };
  return canBeJoined() ? { is: "sliced", sliced: { length: total, sliceBytes }, range } : { is: "fragment" };
}

/** The `variant` under which the response to this request is stored. */
export function variantFor(received: ReceivedHead, lookup: Lookup, notes: EntryNotes): string {
  const { fields, instructions } = received;
  let names = tokenList(fields.get("vary")).filter((name) => name !== "*");
  const isCoded = codingOf(fields) !== "identity";
  if (isCoded && recodingOf(received, lookup.rule, undefined) === "none") {
    // Whatever the origin declares, a coding that cannot be undone is only for clients with the same Accept-Encoding.
    names.push("accept-encoding");
  } else if (lookup.rule.compress && (instructions.mayTransform || notes.sliced)) {
    names = names.filter((name) => name !== "accept-encoding");
  }
  return variantOf(names, lookup) + (notes.fragment === undefined ? "" : `\n${notes.fragment}`);
}
