import { z } from "zod";
import { match } from "../fields/match.ts";
import { networks } from "../fields/network.ts";
import { anyFieldOf, integer, withRules } from "../fields/rule.ts";
import { duration, durationMs, sizeIn } from "../fields/units.ts";

const count = integer(1, 1_000_000_000);
const exempt = networks.optional().describe("Networks whose clients are not limited.");

const rateLimit = z.strictObject({
  match: match.optional(),
  requests: count.describe("How many requests one IPv4 address or IPv6 /64 may make in each `per`."),
  per: withRules(duration, {
    isValid: (value) => durationMs(value) > 0 && value !== "never",
    message: "write a finite duration above zero",
  })
    .default("1s")
    .describe("The period."),
  burst: count.optional().describe("How many may come at once, after a quiet time. Absent: `requests`."),
  exempt,
});
export type RateLimitSettings = z.infer<typeof rateLimit>;

const positiveSize = sizeIn({ min: 1 }, "write a size above zero");

const bucket = z.strictObject({
  rate: positiveSize.describe("Bytes a second."),
  burst: positiveSize.optional().describe("How much may go at full speed, after a quiet time. Absent: `rate`."),
});
export type BucketSettings = z.infer<typeof bucket>;

const delayPool = withRules(
  z.strictObject({
    match: match.optional(),
    aggregate: bucket.optional().describe("One bucket for all of the pool's clients."),
    network: bucket
      .extend({
        ipv4Prefix: integer(0, 32).default(24).describe("The length of an IPv4 network."),
        ipv6Prefix: integer(0, 128).default(48).describe("The length of an IPv6 network."),
      })
      .optional()
      .describe("A bucket for each network."),
    client: bucket.optional().describe("A bucket for each IPv4 address or IPv6 /64."),
    exempt,
  }),
  anyFieldOf(["aggregate", "network", "client"], "give at least one of aggregate, network and client"),
);
export type DelayPoolSettings = z.infer<typeof delayPool>;

export const rateFields = {
  rateLimits: z
    .array(rateLimit)
    .max(16)
    .optional()
    .describe("Request rates for each client, on each replica. Every limit that matches applies. Above: 429."),
  delayPools: z
    .array(delayPool)
    .max(16)
    .optional()
    .describe("Bandwidth for response bodies, on each replica. The first pool that matches applies."),
};
