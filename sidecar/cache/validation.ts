import { hasStrongDate, isWeak, validatorsOf, weakMatch } from "../message/conditions.ts";
import { Fields } from "../message/fields.ts";

/** Fields that describe the stored bytes, which a response with no body cannot change (RFC 9111 §3.2). */
const OF_THE_BODY = ["content-encoding", "content-range", "content-md5", "content-digest", "repr-digest", "digest"];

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

/** Whether each validator of a HEAD response is the stored response's too (RFC 9111 §4.3.5). */
export function describes(head: Fields, stored: Fields): boolean {
  return ["etag", "last-modified"].every((name) => !head.has(name) || head.get(name) === stored.get(name));
}

/** The stored fields, brought up to date by a response that confirms them (RFC 9111 §3.2). */
export function updatedFields(stored: Fields, newer: Fields): Fields {
  // A server that compresses may confirm its weak tag with the strong one, which is not true of the stored bytes.
  const updates = newer.without(stored.has("etag") ? [...OF_THE_BODY, "etag"] : OF_THE_BODY);
  const replaced = updates.names().add("age");
  return stored.filter((name) => !replaced.has(name)).concat(updates);
}

/** What proves that two ranges are of the same bytes (RFC 9111 §3.4), if the response has such a thing. */
export function strongValidator(fields: Fields): string | undefined {
  const validators = validatorsOf(fields);
  if (validators.etag !== undefined) return isWeak(validators.etag) ? undefined : validators.etag;
  return hasStrongDate(validators) ? String(validators.lastModifiedMs) : undefined;
}
