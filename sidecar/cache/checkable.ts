import type { Fields } from "../http/fields.ts";
import type { Entry } from "../store/store.ts";
import type { EntryNotes } from "./notes.ts";
import type { CacheRule } from "./policy.ts";
import { fieldsSelecting, type VarySelection } from "./vary.ts";

/** Whether the key is only a URL. Other keys go on after a space, or after a NUL for a slice or a compressed form. */
export function isPlainKey(key: string): boolean {
  return !key.includes(" ") && !key.includes("\0");
}

/** Whether the heartbeat can check the entry with a conditional request of its own, without a client's fields. */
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
export function isOverdue({ heartbeatAtMs, receivedAtMs }: Entry, rule: CacheRule, nowMs: number): boolean {
  return nowMs - (heartbeatAtMs ?? receivedAtMs) > rule.uncheckedMs;
}
