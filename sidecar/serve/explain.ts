import type { CacheExplanation } from "../../crds/explanation.ts";
import { bypassOf, lookupOf } from "../cache/lookup.ts";
import type { CacheRule } from "../cache/policy.ts";
import { BYPASS_REASONS, MISS_REASONS, type ReasonText, UNCACHEABLE_REASONS } from "../cache/reasons.ts";
import { viewOf } from "../cache/view.ts";
import type { Request } from "../http/request.ts";
import type { FillDependencies } from "./fill/fill.ts";
import { findAnywhere } from "./lookup.ts";

export type LookupExplanation = Omit<CacheExplanation, "url" | "replica" | "owner" | "adaptation">;

/** The latest moment that a Date can hold. */
const END_OF_TIME_MS = 8.64e15;

function moment(ms: number): string {
  return ms > END_OF_TIME_MS ? "never" : new Date(ms).toISOString();
}

/** What this replica would do with the request, and why. It asks nobody, and counts as no use of the entry. */
export async function explainLookup(
  parts: FillDependencies,
  request: Request,
  rule: CacheRule,
): Promise<LookupExplanation> {
  const lookup = lookupOf(request, rule, parts.upstream.partition(request));
  const strategy = rule.choices ? `Adaptive (${rule.strategy})` : rule.strategy;
  const says = (result: LookupExplanation["result"], reason: string, meaning: ReasonText): LookupExplanation => {
    return { rule: rule.source, strategy, key: lookup.key, result, reason, ...meaning };
  };
  const bypass = bypassOf(request, rule);
  if (bypass) return says("pass", bypass, BYPASS_REASONS[bypass]);

  const found = await findAnywhere(parts, lookup);
  if (!found.entry) {
    const [unused] = parts.store.variants(lookup.key);
    const refusal = parts.uncacheable.reasonFor(lookup) ?? (unused && viewOf(unused, rule).refusal);
    return refusal
      ? says("pass", refusal, UNCACHEABLE_REASONS[refusal])
      : says("miss", found.reason, MISS_REASONS[found.reason]);
  }
  const { entry, view, reuse } = found;
  const stored = {
    status: entry.status,
    bytes: view.notes.sliced?.length ?? entry.body.length,
    fetchedAt: moment(entry.receivedAtMs),
    freshUntil: moment(view.freshUntilMs),
    tags: [...entry.tags],
    varies: view.selection.map(([name]) => name),
  };
  if (reuse.use === "validate") return { ...says("miss", reuse.reason, MISS_REASONS[reuse.reason]), stored };
  if (reuse.use === "fresh") return { ...says("hit", "", { why: "A fresh copy is stored." }), stored };
  return {
    ...says("stale", reuse.reason, { why: "The stored copy is past its lifetime, but may still be served." }),
    stored,
  };
}
