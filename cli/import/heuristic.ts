import { DAY_SECONDS, duration } from "./amounts.ts";
import type { Directive, Report } from "./report.ts";

const HTTP_FACTOR = 0.1;
const MAX_ALEX_FACTOR = 10;

/**
 * For a rule that lets a response with no stated lifetime live for a share of the time since it last changed. Only Alex
 * takes a factor, and Alex would also override stated lifetimes, so it is filled in but not chosen.
 */
export function heuristicSettings(
  factor: number,
  maxSeconds: number,
  source: Directive,
  report: Report,
): Record<string, unknown> {
  if (factor === 0) return { defaultTtl: "0s" };
  const maxTtl = maxSeconds < DAY_SECONDS ? duration(maxSeconds) : undefined;
  if (maxTtl) report.note(source, "changed", "maxTtl also caps the lifetimes that origins state");
  if (factor === HTTP_FACTOR && maxSeconds <= DAY_SECONDS) return { maxTtl };
  const reason =
    "a response that states no lifetime lives a tenth of its age, up to a day; `strategy: Alex` would use these figures, but before stated lifetimes";
  report.note(source, "changed", reason);
  return { maxTtl, alex: { factor: Math.min(factor, MAX_ALEX_FACTOR), max: duration(maxSeconds) } };
}
