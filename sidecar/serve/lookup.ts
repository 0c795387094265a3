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

/** A stored response that may be served without going upstream. */
export type Hit = CachedResponse & { reuse: Exclude<Reuse, { use: "validate" }> };

const UNCHECKED: Reuse = { use: "validate", reason: "unchecked" };

export function isHit(found: LookupResult): found is Hit {
  return found.entry !== undefined && found.reuse.use !== "validate";
}

export function varyNamesOf({ selection }: EntryView): string[] {
  return selection.map(([name]) => name);
}

/** Whether a response that was fetched for another request may be given to this one too. */
export function matchesRequest(entry: Entry, view: EntryView, lookup: Lookup): boolean {
  // RFC 9111 allows more, but a client with credentials expects its own page rather than the anonymous one.
  if (view.refusal !== undefined || (lookup.authorized && !view.explicitlyShared)) return false;
  return selects(view.selection, entry.head, lookup);
}

/** A fragment is never revalidated, and answers only the ranges that it holds. */
function coversRange(entry: Entry, { notes: { fragment } }: EntryView, reuse: Reuse, { request }: Lookup): boolean {
  return fragment === undefined || (reuse.use === "fresh" && matchPartial(entry, fragment, request) !== undefined);
}

/** Chooses among a key's entries, newest first, and deletes those that have been purged. This is the hit path. */
export function findEntry(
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
    if (!matchesRequest(entry, view, lookup)) {
      if (view.selection.length > 0) other ??= view;
      continue;
    }
    const purgeStatus = purges.statusOf(entry);
    if (purgeStatus === "purged") {
      store.delete(entry);
      reason = "purged";
      other ??= view;
      continue;
    }
    if (purgeStatus === "softly-purged") {
      view.freshUntilMs = Math.min(view.freshUntilMs, purges.softlyPurgedAtMs(entry), nowMs);
    }
    let reuse = reuseOf(view, lookup, purgeStatus, nowMs);
    if (view.checked && reuse.use === "fresh" && isOverdue(entry, lookup.rule, nowMs)) reuse = UNCHECKED;
    if (coversRange(entry, view, reuse, lookup)) return { entry, view, reuse };
  }
  if (!other) return { entry: undefined, reason, varyNames: [] };
  return { entry: undefined, reason: reason === "cold" ? "vary" : reason, varyNames: varyNamesOf(other) };
}

/** As {@link findEntry}, but reads the disk too. `inMemory` is the result of a look-up that has just been made. */
export async function findInAnyTier(
  deps: ServeDependencies,
  lookup: Lookup,
  inMemory?: LookupResult,
): Promise<LookupResult> {
  const { store, clock } = deps;
  const loading = store.load(lookup.key);
  if (!loading && inMemory) return inMemory;
  const loaded = (await loading) ?? [];
  // A fill may have ended while the disk was read.
  const newer = store.variants(lookup.key).filter((entry) => !loaded.includes(entry));
  return findEntry(deps, [...newer, ...loaded], lookup, clock.nowMs());
}
