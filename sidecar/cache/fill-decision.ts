import type { UncacheableReason } from "./reasons.ts";
import type { StorageForm } from "./storage-form.ts";

/** What is known of a fill once the head of its response has arrived. */
export interface FillFacts {
  /** The status that upstream sent. */
  status: number;
  length: number | undefined;
  form: StorageForm;
  /** Why the response's fields or the policy forbid storing it, if they do. */
  refusal: UncacheableReason | undefined;
  /** The reason on the key's hit-for-miss marker, if it had one. */
  hitForMiss: UncacheableReason | undefined;
  isHead: boolean;
  /** Whether a 206 or a 416 can be passed on, because it answers the range that the requester wanted. */
  isWantedRange: boolean;
  /** Whether the Range that went upstream was a client's own. */
  isClientRange: boolean;
}

/**
 * - `store`: the response becomes an entry, which other requests may share.
 * - `pass`: it goes to the one request that fetched it.
 * - `refetch`: it is a range that the client did not ask for, so the client's own request must go upstream.
 */
type FillDecision =
  | { action: "store" }
  | { action: "pass" | "refetch"; reason: UncacheableReason; setsHitForMiss: boolean; deletesStale: boolean };

function uncacheableReason(facts: FillFacts, maxEntryBytes: number): UncacheableReason | undefined {
  const { form, length, refusal, hitForMiss } = facts;
  if (refusal) return refusal;
  const isTooLarge = length === undefined ? hitForMiss === "too-large" : length > maxEntryBytes;
  if (form.is !== "sliced" && isTooLarge) return "too-large";
  if (form.is === "fragment" && !facts.isClientRange) return "no-validator";
  if (form.is === "sliced" && form.range && hitForMiss === "no-slices") return hitForMiss;
  return facts.isHead ? (hitForMiss ?? "conditional") : undefined;
}

/** Decides what becomes of a response that neither failed nor confirmed a stale copy. */
export function decideFill(facts: FillFacts, maxEntryBytes: number): FillDecision {
  const reason = uncacheableReason(facts, maxEntryBytes);
  if (reason === undefined) return { action: "store" };
  const { status, length, form, refusal, hitForMiss, isHead } = facts;
  // A reason that was only taken over from the marker must not renew it, or the marker would never expire.
  const isAssumed = reason === hitForMiss && !refusal && (length === undefined || isHead || reason === "no-slices");
  // A server error says nothing about the next response.
  const isConclusive = status < 500;
  const isPartial = status === 416 || (status === 206 && form.is !== "whole");
  return {
    action: isPartial && !facts.isWantedRange ? "refetch" : "pass",
    reason,
    setsHitForMiss: isConclusive && !isAssumed,
    deletesStale: isConclusive && isHead,
  };
}
