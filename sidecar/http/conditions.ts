import { parseHttpDate } from "./date.ts";
import type { Fields } from "./fields.ts";

/** What identifies one version of a representation. */
export interface Validators {
  /** As in the ETag field, with its quotes and any `W/`. */
  etag?: string;
  /** In whole seconds, as in the Last-Modified field. */
  lastModifiedMs?: number;
  /** The response's Date, which tells whether Last-Modified is strong. */
  dateMs?: number;
}

export function validatorsOf(headers: Fields): Validators {
  return {
    etag: headers.get("etag") || undefined,
    lastModifiedMs: parseHttpDate(headers.get("last-modified")),
    dateMs: parseHttpDate(headers.get("date")),
  };
}

/** The members of an If-Match or If-None-Match list. A tag may hold commas; one that lacks its quotes is kept as it is. */
export function entityTags(value: string): string[] {
  return value.match(/(?:"[^"]*"?|[^\t ,"])+/g) ?? [];
}

export function isWeak(etag: string): boolean {
  return etag.startsWith("W/");
}

/** RFC 9110 §8.8.3.2: the two stand for the same bytes. */
export function strongMatch(one: string | undefined, other: string | undefined): boolean {
  return one !== undefined && one === other && !isWeak(one);
}

/** RFC 9110 §8.8.3.2: the two stand for the same meaning. */
export function weakMatch(one: string | undefined, other: string | undefined): boolean {
  if (one === undefined || other === undefined) return false;
  return (isWeak(one) ? one.slice(2) : one) === (isWeak(other) ? other.slice(2) : other);
}

/** RFC 9110 §8.8.2.2: a document may change twice within the second in which it was sent. */
export function hasStrongDate({ lastModifiedMs, dateMs }: Validators): boolean {
  return lastModifiedMs !== undefined && dateMs !== undefined && dateMs - lastModifiedMs >= 1000;
}

/** Steps 1 and 2 of RFC 9110 §13.2.2, for a representation that exists. They are not for a cache (RFC 9111 §4.3.2). */
export function preconditionFails(request: Fields, { etag, lastModifiedMs }: Validators): boolean {
  const tags = request.get("if-match");
  if (tags !== undefined) return tags !== "*" && !entityTags(tags).some((tag) => strongMatch(tag, etag));
  const sinceMs = parseHttpDate(request.get("if-unmodified-since"));
  return sinceMs !== undefined && lastModifiedMs !== undefined && lastModifiedMs > sinceMs;
}

/** Steps 3 and 4 of RFC 9110 §13.2.2, for a GET or HEAD of a representation that exists: whether to answer 304. */
export function isNotModified(request: Fields, { etag, lastModifiedMs }: Validators): boolean {
  const tags = request.get("if-none-match");
  if (tags !== undefined) return tags === "*" || entityTags(tags).some((tag) => weakMatch(tag, etag));
  const sinceMs = parseHttpDate(request.get("if-modified-since"));
  return sinceMs !== undefined && lastModifiedMs !== undefined && lastModifiedMs <= sinceMs;
}

/** Step 5 (RFC 9110 §13.1.5): whether the request's Range counts. True when it has no If-Range. */
export function ifRangeHolds(request: Fields, validators: Validators): boolean {
  const value = request.get("if-range");
  if (value === undefined) return true;
  const dateMs = parseHttpDate(value);
  if (dateMs === undefined) return strongMatch(value, validators.etag);
  return dateMs === validators.lastModifiedMs && hasStrongDate(validators);
}
