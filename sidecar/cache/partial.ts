import { ifRangeHolds, validatorsOf } from "../http/conditions.ts";
import { Fields } from "../http/fields.ts";
import { type ByteRange, parseContentRange, parseRange } from "../http/range.ts";
import type { Request } from "../http/request.ts";
import type { Entry } from "../store/store.ts";

/** Which of a fragment's bytes answer a request. `offset` is where the range starts in the fragment's body. */
type PartialMatch = "all" | { range: ByteRange; length: number; offset: number };

/**
 * A fragment is a 206 with no strong validator, so it is never joined with another (RFC 9111 §3.4). It answers the
 * Range that it was fetched for (`fetchedRange`), and any one range that lies wholly within the bytes that it holds (§3.3).
 */
export function matchPartial(
  entry: Entry,
  fetchedRange: string,
  { method, headers }: Request,
): PartialMatch | undefined {
  const wanted = method === "GET" ? headers.get("range") : undefined;
  const fields = new Fields(entry.head);
  if (wanted === undefined || !ifRangeHolds(headers, validatorsOf(fields))) return undefined;
  if (wanted === fetchedRange) return "all";
  const { range: stored, length } = parseContentRange(fields.get("content-range")) ?? {};
  if (!stored || length === undefined) return undefined;
  const ranges = parseRange(wanted, length);
  if (typeof ranges === "string" || ranges.length > 1) return undefined;
  const range = ranges[0]!;
  const lastStored = Math.min(stored.last, stored.first + entry.body.length - 1);
  return range.first >= stored.first && range.last <= lastStored
    ? { range, length, offset: range.first - stored.first }
    : undefined;
}
