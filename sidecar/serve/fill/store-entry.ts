import { Readable } from "node:stream";
import type { CacheRule } from "../../cache/policy.ts";
import type { UncacheableReason } from "../../cache/reasons.ts";
import type { Entry } from "../../store/store.ts";
import type { ServeDependencies } from "../dependencies.ts";
import { type AbandonReason, SharedBody } from "./shared-body.ts";

/** Stores an entry, unless it was purged on its way or a later request's is there already. Says why if it did not. */
export function storeEntry(
  { store, purges, clock }: ServeDependencies,
  entry: Entry,
  rule: Pick<CacheRule, "removeUnusedAfterMs" | "uncheckedMs">,
): UncacheableReason | "overtaken" | undefined {
  // A purge may land while the origin is answering; storing the answer then would bring the old body back.
  if (purges.statusOf(entry) === "purged") return "overtaken";
  const rival = store.variants(entry.key).find(({ variant }) => variant === entry.variant);
  if (rival && rival.requestedAtMs > entry.requestedAtMs && purges.statusOf(rival) === "valid") return "overtaken";
  // However old a peer's copy is, the peer has had it checked.
  if (rule.uncheckedMs !== Infinity) entry.vouchedAtMs = clock.nowMs();
  const placement = store.put(entry, rule.removeUnusedAfterMs);
  return placement.tier === "none" ? placement.reason : undefined;
}

export interface CollectOptions {
  /** The entry, but for its body. */
  draft: Entry;
  source: Buffer | Readable;
  length: number | undefined;
  /** Called once, with the whole entry or with why there is none. */
  settle(result: Entry | AbandonReason): void;
}

/** Collects an entry's body, within the store's budget, while any number of clients read it. */
export function collectBody(
  { store }: ServeDependencies,
  { draft, source, length, settle }: CollectOptions,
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
