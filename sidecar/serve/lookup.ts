import { isOverdue } from "../cache/checkable.ts";
import type { Lookup } from "../cache/lookup.ts";
import { matchPartial } from "../cache/partial.ts";
import type { MissReason } from "../cache/reasons.ts";
import { type Reuse, reuseOf } from "../cache/reuse.ts";
import { selects } from "../cache/vary.ts";
import { type EntryView, viewOf } from "../cache/view.ts";
import type { Entry } from "../store/store.ts";
import type { CachedResponse, ServeDependencies } from "./dependencies.ts";

/** What the store has for a request. `varyNames` is a guess at the fields by which its response will vary. */
export type LookupResult =
  (CachedResponse & { reuse: Reuse }) | { entry: undefined; reason: MissReason; varyNames: string[] };

const UNCHECKED: Reuse = { use: "validate", reason: "unchecked" };

export function varyNamesOf({ selection }: EntryView): string[] {
  return selection.map(([name]) => name);
}

/** Whether a response that was fetched for another request is one for this request too. */
export function suits({ entry, view }: CachedResponse, lookup: Lookup): boolean {
  // RFC 9111 allows more, but a client with credentials expects its own page rather than the anonymous one.
  if (view.refusal !== undefined || (lookup.authorized && !view.explicitlyShared)) return false;
  return selects(view.selection, entry.head, lookup);
}

/** Chooses among a key's entries, newest first, and drops those that a purge has made useless. This is the hit path. */
export function find(
  { store, purges }: ServeDependencies,
  entries: readonly Entry[],
  lookup: Lookup,
  nowMs: number,
): LookupResult {
  let reason: MissReason = "cold";
  let other: EntryView | undefined;
  for (let at = 0; at < entries.length; at++) {
    const entry = entries[at]!;
    const view = viewOf(entry, lookup.rule);
    const found = { entry, view, reuse: undefined as Reuse | undefined };
    if (!suits(found, lookup)) {
      if (view.selection.length > 0) other ??= view;
      continue;
    }
    const standing = purges.statusOf(entry);
    if (standing === "purged") {
      store.delete(entry);
      reason = "purged";
      other ??= view;
      continue;
    }
    if (standing === "softly-purged") {
      view.freshUntilMs = Math.min(view.freshUntilMs, purges.softlyPurgedAtMs(entry), nowMs);
    }
    found.reuse = reuseOf(view, lookup, standing, nowMs);
    if (view.checked && found.reuse.use === "fresh" && isOverdue(entry, lookup.rule, nowMs)) found.reuse = UNCHECKED;
    const { fragment } = view.notes;
    if (fragment === undefined || (found.reuse.use === "fresh" && matchPartial(entry, fragment, lookup.request))) {
      return found as LookupResult;
    }
  }
  return {
    entry: undefined,
    reason: other && reason === "cold" ? "vary" : reason,
    varyNames: other ? varyNamesOf(other) : [],
  };
}

/** As {@link find}, on disk too. */
export async function findAnywhere(
  parts: ServeDependencies,
  lookup: Lookup,
  inMemory?: LookupResult,
): Promise<LookupResult> {
  const { store, clock } = parts;
  const loading = store.load(lookup.key);
  if (!loading && inMemory) return inMemory;
  const loaded = (await loading) ?? [];
  // A fill may have ended while the disk was read.
  const newer = store.variants(lookup.key).filter((entry) => !loaded.includes(entry));
  return find(parts, [...newer, ...loaded], lookup, clock.nowMs());
}
