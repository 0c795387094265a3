import { setImmediate as yieldToClients } from "node:timers/promises";
import { isPlainKey } from "../../cache/checkable.ts";
import type { CacheRule } from "../../cache/policy.ts";
import { conditionsFor } from "../../cache/validation.ts";
import { fieldsSelecting } from "../../cache/vary.ts";
import { type EntryView, viewOf } from "../../cache/view.ts";
import { Fields } from "../../http/fields.ts";
import type { Purges } from "../../purge/purges.ts";
import type { Clock } from "../../runtime/clock.ts";
import type { Entry, Store } from "../../store/store.ts";
import { batchesOf, type CallOwners, type DocumentRef } from "../document-owners.ts";

/** A copy that some replica holds, as the request that would revalidate it. The field names are wire names. */
export interface StoredCopy extends DocumentRef {
  /** The text of its fields, conditions included. */
  headers: string;
}

interface StoredCopiesDependencies {
  store: Store;
  purges: Purges;
  clock: Clock;
  /** The rule that the entry was last used under, if that is still in the policy, or else that of a plain GET of it. */
  ruleOf(entry: Entry): CacheRule | undefined;
  report: CallOwners<StoredCopy, unknown>;
}

function describe(entry: Entry, { selection }: EntryView): StoredCopy {
  const stored = new Fields(entry.head);
  let headers = fieldsSelecting(selection)!;
  // Servers give each coding an ETag of its own.
  if (!headers.has("accept-encoding")) {
    headers = headers.append("Accept-Encoding", stored.get("content-encoding") ?? "identity");
  }
  return { url: entry.key, headers: headers.concat(conditionsFor(stored)).text };
}

/**
 * One heartbeat: reports each copy that this replica holds under Invalidate to its owner. An owner remembers nothing
 * between heartbeats, so no restart, eviction or change of owner can leave a copy unchecked.
 */
export async function reportStoredCopies(
  deps: StoredCopiesDependencies,
  batchSize: number,
  signal: AbortSignal,
): Promise<void> {
  const { store, purges, clock, ruleOf, report } = deps;
  function* copies(): Generator<StoredCopy | undefined> {
    for (const entry of store.entries()) {
      const rule = isPlainKey(entry.key) ? ruleOf(entry) : undefined;
      const view = rule?.strategy === "Invalidate" && !rule.offline ? viewOf(entry, rule) : undefined;
      const isReported = view?.checked && purges.statusOf(entry) === "valid";
      if (isReported) entry.heartbeatAtMs = clock.nowMs();
      yield isReported ? describe(entry, view) : undefined;
    }
  }
  for (const batch of batchesOf(copies(), batchSize)) {
    await yieldToClients(undefined, { signal });
    await report(batch, signal);
  }
}
