import type { CacheRule } from "../../cache/policy.ts";
import { formatRange, parseRangeSpecs } from "../../http/range.ts";
import type { Store } from "../../store/store.ts";

/** A range widened to the slice that it starts in. Where a suffix starts is not known yet. */
export function firstSliceOf(range: string | undefined, rule: CacheRule, store: Store): string | undefined {
  const [spec] = parseRangeSpecs(range) || [];
  if (!spec || "suffix" in spec) return spec && formatRange(spec);
  const sliceBytes = Math.min(rule.sliceBytes, store.maxEntryBytes);
  const first = spec.first - (spec.first % sliceBytes);
  return formatRange({ first, last: first + sliceBytes - 1 });
}
