import type { PurgeStatus } from "../purge/purges.ts";
import { directiveMs, type Directives } from "./directives.ts";
import type { Lookup } from "./lookup.ts";
import type { MissReason, StaleReason } from "./reasons.ts";
import type { EntryView } from "./view.ts";

export type Reuse = { use: "fresh" } | { use: "stale"; reason: StaleReason } | { use: "validate"; reason: MissReason };

const FRESH: Reuse = { use: "fresh" };

/** RFC 9111 §5.2.1. A reload does not revalidate what is immutable (RFC 8246); a forced one does. */
function clientRefuses(view: EntryView, directives: Directives, nowMs: number): boolean {
  if (directives.has("no-cache")) return true;
  const maxAgeMs = view.immutable && nowMs < view.freshUntilMs ? undefined : directiveMs(directives, "max-age");
  if (maxAgeMs !== undefined && (maxAgeMs === 0 || nowMs - view.bornAtMs > maxAgeMs)) return true;
  const minFreshMs = directiveMs(directives, "min-fresh");
  return minFreshMs !== undefined && view.freshUntilMs - nowMs < minFreshMs;
}

/** Whether a stored response that matches the request may be served without validation (RFC 9111 §4). */
export function reuseOf(view: EntryView, { rule, directives }: Lookup, purgeStatus: PurgeStatus, nowMs: number): Reuse {
  const staleForMs = nowMs - view.freshUntilMs;
  const isFresh = staleForMs < 0 && purgeStatus === "valid";
  if (rule.offline) return isFresh ? FRESH : { use: "stale", reason: "offline" };
  if (purgeStatus === "unproven") return { use: "validate", reason: "unproven" };
  if (directives && clientRefuses(view, directives, nowMs)) return { use: "validate", reason: "client-directive" };
  if (isFresh) return FRESH;
  if (view.staleWhileRevalidateMs > Math.max(0, staleForMs)) return { use: "stale", reason: "stale-while-revalidate" };
  if (purgeStatus !== "valid") return { use: "validate", reason: "purged" };
  if (directives?.has("max-stale") && view.mayBeStale) {
    const acceptedMs = directives.get("max-stale") === "" ? Infinity : directiveMs(directives, "max-stale")!;
    if (staleForMs <= acceptedMs) return { use: "stale", reason: "max-stale" };
  }
  return { use: "validate", reason: "expired" };
}

/** RFC 5861 §4. */
export function isOriginError(status: number): boolean {
  return status === 500 || status === 502 || status === 503 || status === 504;
}

/** Whether a stored response may be served in place of an upstream error. */
export function allowsStaleIfError(
  view: EntryView,
  { directives }: Lookup,
  purgeStatus: PurgeStatus,
  nowMs: number,
): boolean {
  const clientMs = directives && view.mayBeStale ? directiveMs(directives, "stale-if-error") : undefined;
  const windowMs = Math.max(view.staleIfErrorMs, clientMs ?? 0);
  return purgeStatus !== "purged" && windowMs > Math.max(0, nowMs - view.freshUntilMs);
}
