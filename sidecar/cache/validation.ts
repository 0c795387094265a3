import { hasStrongDate, isWeak, validatorsOf, weakMatch } from "../http/conditions.ts";
import { Fields } from "../http/fields.ts";
import type { Response } from "../http/response.ts";

/** Fields that describe the stored bytes, which a response with no body cannot change (RFC 9111 §3.2). */
const BODY_FIELDS = ["content-encoding", "content-range", "content-md5", "content-digest", "repr-digest", "digest"];

/** The conditions that ask whether a stored response is still current (RFC 9111 §4.3.1). */
export function conditionsFor(stored: Fields): Fields {
  return Fields.of({ "If-None-Match": stored.get("etag"), "If-Modified-Since": stored.get("last-modified") });
}

/** Whether a 304 is about the stored response (RFC 9111 §4.3.4). */
export function confirms(newer: Fields, stored: Fields): boolean {
  const [now, then] = [validatorsOf(newer), validatorsOf(stored)];
  if (now.etag !== undefined && then.etag !== undefined) return weakMatch(now.etag, then.etag);
  return (
    now.lastModifiedMs === undefined || then.lastModifiedMs === undefined || now.lastModifiedMs === then.lastModifiedMs
  );
}

type Described = Pick<Response, "headers" | "length">;

/**
 * Whether a HEAD response's validators and length are the stored response's too (RFC 9111 §4.3.5). One with none of
 * them shows nothing, and a monitor's HEADs would keep an old page fresh for ever.
 */
export function describes(head: Described, stored: Described): boolean {
  const validatorsAndLength = ({ headers, length }: Described): unknown[] => [
    headers.get("etag"),
    headers.get("last-modified"),
    length,
  ];
  const known = validatorsAndLength(stored);
  const agreements = validatorsAndLength(head).flatMap((mark, index) =>
    mark === undefined ? [] : mark === known[index],
  );
  return agreements.length > 0 && !agreements.includes(false);
}

/** The stored fields, brought up to date by a response that confirms them (RFC 9111 §3.2). */
export function updatedFields(stored: Fields, newer: Fields): Fields {
  // A server that compresses may confirm its weak tag with the strong one, which is not true of the stored bytes.
  const updates = newer.without(stored.has("etag") ? [...BODY_FIELDS, "etag"] : BODY_FIELDS);
  const replaced = updates.names().add("age");
  return stored.filter((name) => !replaced.has(name)).concat(updates);
}

/** What proves that two ranges are of the same bytes (RFC 9111 §3.4), if the response has such a thing. */
export function strongValidator(fields: Fields): string | undefined {
  const validators = validatorsOf(fields);
  if (validators.etag !== undefined) return isWeak(validators.etag) ? undefined : validators.etag;
  return hasStrongDate(validators) ? String(validators.lastModifiedMs) : undefined;
}
