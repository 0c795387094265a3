import { z } from "zod";
import { integer } from "../fields/rule.ts";
import { duration, timeout } from "../fields/units.ts";

export const ESI_DEFAULTS = {
  mode: "Never",
  onError: "Fail",
  maxDepth: 5,
  maxIncludes: 100,
  timeout: "10s",
  streamAfter: "100ms",
} as const;

/** Nothing here has a default of the schema's, so that a rule can inherit each field. */
export const esi = z
  .strictObject({
    mode: z
      .enum(["Never", "Marked", "Always"])
      .describe(
        'Which responses are templates. Marked: those with `Surrogate-Control: content="ESI/1.0"`. Always: those, ' +
          `and all HTML. Absent: ${ESI_DEFAULTS.mode}.`,
      ),
    onError: z
      .enum(["Fail", "Continue"])
      .describe(
        "Whether an include that fails, and has no `onerror` of its own, fails the page or is left out. " +
          `Absent: ${ESI_DEFAULTS.onError}.`,
      ),
    maxDepth: integer(1, 16).describe(
      `How deep includes may nest. The page's own are at depth 1. Absent: ${ESI_DEFAULTS.maxDepth}.`,
    ),
    maxIncludes: integer(1, 10_000).describe(
      `The most fragments that one page asks for, at all depths. Absent: ${ESI_DEFAULTS.maxIncludes}.`,
    ),
    timeout: timeout.describe(`How long a page waits for one fragment. Absent: ${ESI_DEFAULTS.timeout}.`),
    streamAfter: duration.describe(
      "How long a page waits for all its fragments. After that it is sent as they come, and marked private since " +
        `they may be. Absent: ${ESI_DEFAULTS.streamAfter}.`,
    ),
  })
  .partial()
  .describe("Edge Side Includes: pages that are assembled from fragments, each cached on its own.");
export type EsiSettings = z.infer<typeof esi>;

type WithEsi = { esi?: EsiSettings };

export function usesEsi(policy: WithEsi & { rules?: WithEsi[] }): boolean {
  return [policy, ...(policy.rules ?? [])].some((rule) => (rule.esi?.mode ?? ESI_DEFAULTS.mode) !== "Never");
}
