import type { Fields } from "../http/fields.ts";
import type { Entry } from "../store/store.ts";
import type { EntryNotes } from "./notes.ts";
import type { CacheRule } from "./policy.ts";
import { fieldsSelecting, type VarySelection } from "./vary.ts";

/** A key that is more than a URL goes on after a space, and that of a slice or a compressed form after a NUL. */
export function isPlainKey(key: string): boolean {
  return !key.includes(" ") && !key.includes("\0");
}

/** Whether a conditional request that is no client's can tell if the entry is still current. */
export function isCheckable(
  { key, status }: Pick<Entry, "key" | "status">,
  fields: Fields,
  selection: VarySelection,
  notes: EntryNotes,
): boolean {
  if (status !== 200 || notes.authorized || !isPlainKey(key)) return false;
  return (fields.has("etag") || fields.has("last-modified")) && fieldsSelecting(selection) !== undefined;
}

/** The heartbeat reaches only memory, at a bounded rate, so a copy on disk or in a large store can go unchecked. */
export function isOverdue({ vouchedAtMs, receivedAtMs }: Entry, rule: CacheRule, nowMs: number): boolean {
  return nowMs - (vouchedAtMs ?? receivedAtMs) > rule.uncheckedMs;
}
