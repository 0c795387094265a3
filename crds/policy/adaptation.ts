import { z } from "zod";
import { integer } from "../fields/rule.ts";
import { durationIn } from "../fields/units.ts";

/** The strategies among which Adaptive chooses. */
export const ADAPTIVE_CHOICES = ["PureProxy", "Ttl", "Alex", "Invalidate"] as const;
export type AdaptiveChoice = (typeof ADAPTIVE_CHOICES)[number];

const interval = durationIn({ min: "100ms" }, "give at least 100ms, or never");

export const originHeartbeat = z
  .strictObject({
    interval: interval
      .default("2m")
      .describe("How often the origin is asked whether each held document has changed. `never`: it is not asked."),
    maxChecksPerSecond: integer(1, 10_000)
      .default(50)
      .describe("The most such requests that each replica of the home sends."),
  })
  .prefault({})
  .describe("How the Invalidate strategy learns of changes that nobody purges.");

const weight = z.number().min(0).max(1_000_000).default(1);

export const adaptation = z
  .strictObject({
    interval: interval.default("20m").describe("How often strategies are chosen. `never`: they stay as they are."),
    initial: z
      .enum(ADAPTIVE_CHOICES)
      .default("Ttl")
      .describe("The strategy of a document until there is evidence for another."),
    weights: z
      .strictObject({
        delay: weight.describe("The cost of one second that a client waits for upstream."),
        stale: weight.describe("The cost of one response that is out of date."),
        traffic: weight.describe("The cost of one MiB from upstream."),
      })
      .prefault({})
      .describe("What the choice makes least."),
    minRequests: integer(1, 1_000_000)
      .default(20)
      .describe("The fewest recent requests on which a document gets a strategy of its own."),
    maxDocuments: integer(1, 1_000_000)
      .default(10_000)
      .describe("How many documents' histories each replica keeps. The least recently used makes way."),
  })
  .prefault({})
  .describe("Tunes the Adaptive strategy.");
export type AdaptationSettings = z.infer<typeof adaptation>;
