import type { CacheExplanation } from "../../crds/explanation.ts";
import { bypassOf, lookupOf } from "../cache/lookup.ts";
import type { CacheRule } from "../cache/policy.ts";
import { BYPASS_REASONS, MISS_REASONS, type ReasonText, UNCACHEABLE_REASONS } from "../cache/reasons.ts";
import { viewOf } from "../cache/view.ts";
import type { Request } from "../http/request.ts";
import type { ServeDependencies } from "./dependencies.ts";
import type { HitForMiss } from "./fill/hit-for-miss.ts";
import { findInAnyTier, varyNamesOf } from "./lookup.ts";

export type LookupExplanation = Omit<CacheExplanation, "url" | "replica" | "owner" | "adaptation">;

/** The latest moment that a Date can hold. */
const MAX_DATE_MS = 8.64e15;

function formatTime(ms: number): string {
  return ms > MAX_DATE_MS ? "never" : new Date(ms).toISOString();
}

/** What this replica would do with the request, and why. It fetches nothing, and counts as no use of the entry. */
export async function explainLookup(
  deps: ServeDependencies,
  hitForMiss: HitForMiss,
  request: Request,
  rule: CacheRule,
): Promise<LookupExplanation> {
  const lookup = lookupOf(request, rule, deps.upstream.partition(request));
  const strategy = rule.choices ? `Adaptive (${rule.strategy})` : rule.strategy;
  const explanation = (result: LookupExplanation["result"], reason: string, text: ReasonText): LookupExplanation => {
    return { rule: rule.source, strategy, key: lookup.key, result, reason, ...text };
  };
  const bypass = bypassOf(request, rule);
  if (bypass) return explanation("pass", bypass, BYPASS_REASONS[bypass]);

  const found = await findInAnyTier(deps, lookup);
  if (!found.entry) {
    const [unused] = deps.store.variants(lookup.key);
    const refusal = hitForMiss.reasonFor(lookup) ?? (unused && viewOf(unused, rule).refusal);
    return refusal
      ? explanation("pass", refusal, UNCACHEABLE_REASONS[refusal])
      : explanation("miss", found.reason, MISS_REASONS[found.reason]);
  }
  const { entry, view, reuse } = found;
  const stored = {
    status: entry.status,
    bytes: view.notes.sliced?.length ?? entry.body.length,
    fetchedAt: formatTime(entry.receivedAtMs),
    freshUntil: formatTime(view.freshUntilMs),
    tags: [...entry.tags],
    varies: varyNamesOf(view),
  };
  if (reuse.use === "validate") return { ...explanation("miss", reuse.reason, MISS_REASONS[reuse.reason]), stored };
  if (reuse.use === "fresh") return { ...explanation("hit", "", { why: "A fresh copy is stored." }), stored };
  const why = "The stored copy is past its lifetime, but may still be served.";
  return { ...explanation("stale", reuse.reason, { why }), stored };
}
