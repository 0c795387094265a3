// Written by hand: the libraries need the length beforehand, and take `bytes=1x-2` for a range.

/** Both ends are included, as on the wire. */
export interface ByteRange {
  first: number;
  last: number;
}

/** One member of a Range field, before the length is known. `last` is Infinity in `500-`. */
type RangeSpec = ByteRange | { suffix: number };

/** What a request gets: those ranges (206), 416, or the whole representation (200). */
export type RangeChoice = ByteRange[] | "unsatisfiable" | "ignore";

/** RFC 9110 §14.2 lets a server ignore a request for many small ranges. */
const MAX_RANGES = 16;

/** Fields that hold for the exact bytes of one message, and so differ between a whole body and a range of it. */
export const EXTENT_FIELDS = ["content-md5", "content-digest", "content-range"];

export function rangeLength({ first, last }: ByteRange): number {
  return last - first + 1;
}

function position(digits: string): number {
  return Math.min(Number(digits), Number.MAX_SAFE_INTEGER);
}

/** Undefined when the field is to be ignored: it is absent, malformed, in another unit or too long a list. */
export function parseRangeSpecs(value: string | undefined): RangeSpec[] | undefined {
  if (value?.slice(0, 6).toLowerCase() !== "bytes=") return undefined;
  const specs: RangeSpec[] = [];
  for (const member of value.slice(6).split(",")) {
    if (/^[\t ]*$/.test(member)) continue;
    const [, first, last] = /^[\t ]*(\d*)-(\d*)[\t ]*$/.exec(member) ?? [];
    if (first) {
      const spec = { first: position(first), last: last ? position(last) : Infinity };
      if (spec.last < spec.first) return undefined;
      specs.push(spec);
    } else if (last) specs.push({ suffix: position(last) });
    else return undefined;
    if (specs.length > MAX_RANGES) return undefined;
  }
  return specs.length > 0 ? specs : undefined;
}

/** Ranges keep the order in which they were asked for, unless some overlap or touch: those are sorted and joined. */
function coalesce(ranges: ByteRange[]): ByteRange[] {
  const joined: ByteRange[] = [];
  for (const range of ranges.toSorted((a, b) => a.first - b.first)) {
    const previous = joined.at(-1);
    if (previous && range.first <= previous.last + 1) previous.last = Math.max(previous.last, range.last);
    else joined.push({ ...range });
  }
  return joined.length < ranges.length ? joined : ranges;
}

/** Resolves a Range field against the length of the representation (RFC 9110 §14.1.2). */
export function parseRange(value: string | undefined, length: number): RangeChoice {
  const specs = parseRangeSpecs(value);
  if (!specs) return "ignore";
  // A suffix of an empty representation is satisfiable, but no Content-Range can describe it.
  if (length === 0 && specs.some((spec) => "suffix" in spec && spec.suffix > 0)) return "ignore";
  const ranges = specs
    .map((spec) =>
      "suffix" in spec
        ? { first: Math.max(0, length - spec.suffix), last: length - 1 }
        : { first: spec.first, last: Math.min(spec.last, length - 1) },
    )
    .filter(({ first }) => first < length);
  return ranges.length === 0 ? "unsatisfiable" : coalesce(ranges);
}

/** The Range field that asks for one range. */
export function formatRange(spec: RangeSpec): string {
  if ("suffix" in spec) return `bytes=-${spec.suffix}`;
  return `bytes=${spec.first}-${spec.last === Infinity ? "" : spec.last}`;
}

/** A 416 has no range, and a 206 may not know the length. */
export interface ContentRange {
  range?: ByteRange;
  length?: number;
}

/** Undefined unless it is valid (RFC 9110 §14.4) and in bytes. */
export function parseContentRange(value: string | undefined): ContentRange | undefined {
  const found = /^bytes (?:(\d{1,15})-(\d{1,15})|\*)\/(?:(\d{1,15})|\*)$/i.exec(value ?? "");
  if (!found) return undefined;
  const length = found[3] === undefined ? undefined : Number(found[3]);
  if (found[1] === undefined) return length === undefined ? undefined : { length };
  const range = { first: Number(found[1]), last: Number(found[2]) };
  return range.first <= range.last && range.last < (length ?? Infinity) ? { range, length } : undefined;
}

export function formatContentRange({ range, length }: ContentRange): string {
  return `bytes ${range ? `${range.first}-${range.last}` : "*"}/${length ?? "*"}`;
}
