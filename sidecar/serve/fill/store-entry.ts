import { Readable } from "node:stream";
import type { CacheRule } from "../../cache/policy.ts";
import type { UncacheableReason } from "../../cache/reasons.ts";
import type { Response } from "../../http/response.ts";
import type { Entry, Store } from "../../store/store.ts";
import type { ServeDependencies } from "../dependencies.ts";
import { type AbandonReason, SharedBody } from "./shared-body.ts";

/** Stores an entry, unless it was purged on its way or a later request's is there already. Says why if it did not. */
export function storeEntry(
  { store, purges, clock }: ServeDependencies,
  entry: Entry,
  rule: Pick<CacheRule, "removeUnusedAfterMs" | "uncheckedMs">,
): UncacheableReason | "superseded" | undefined {
  // A purge may land while the origin is answering; storing the response then would bring the old body back.
  if (purges.statusOf(entry) === "purged") return "superseded";
  const existing = store.variants(entry.key).find(({ variant }) => variant === entry.variant);
  if (existing && existing.requestedAtMs > entry.requestedAtMs && purges.statusOf(existing) === "valid")
    return "superseded";
  // A new entry counts as checked, however old it is, since the peer that it came from has had it checked.
  if (rule.uncheckedMs !== Infinity) entry.heartbeatAtMs = clock.nowMs();
  const result = store.put(entry, rule.removeUnusedAfterMs);
  return result.tier === "none" ? result.reason : undefined;
}

/**
 * Collects the body of a draft entry, within the store's budget, while any number of clients read it. `settle` is called
 * once, with the complete entry or with why there is none.
 */
export function collectBody(
  store: Store,
  draft: Entry,
  { body: source, length }: Pick<Response, "body" | "length">,
  settle: (result: Entry | AbandonReason) => void,
): SharedBody {
  const reservation = store.reserve();
  return new SharedBody(Buffer.isBuffer(source) ? Readable.from([source]) : source, length, {
    reservation,
    limitBytes: store.maxEntryBytes,
    abandon: settle,
    keep(body) {
      const entry = { ...draft, body, view: undefined };
      reservation.release();
      settle(entry);
      return store.pin(entry);
    },
  });
}
