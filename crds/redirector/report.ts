import { z } from "zod";

const health = z.enum(["Up", "Down", "Unknown"]);
const message = z.string().max(1024).optional();

export const targetReport = z.object({
  name: z.string().max(253).describe("The target's name."),
  health: health.describe("Up if any of its addresses answers heartbeats; Unknown before the first."),
  enabled: z.boolean().describe("False if it is disabled or has weight 0."),
  message: message.describe("Why it is not Up."),
  warning: message.describe("Why it may turn away the clients that it is sent, though it answers heartbeats."),
  addresses: z
    .array(
      z.object({
        address: z.string().max(45).describe("An IP address."),
        health: health.describe("Whether it answers heartbeats."),
        message: message.describe("Why it is not Up."),
      }),
    )
    .max(16)
    .describe("Each of its addresses."),
});
export type TargetReport = z.infer<typeof targetReport>;

export const routingReport = z.object({
  state: z
    .enum(["Loading", "Loaded", "Stale", "Failed"])
    .describe(
      "Stale: the last load failed and an earlier table is in use. Failed: there is none, so list order holds.",
    ),
  message: message.describe("Why the last load failed."),
  prefixes: z.int().optional().describe("How many prefixes the table in use has."),
  links: z.int().optional().describe("How many links between autonomous systems it has."),
  loadedAt: z.string().max(32).optional().describe("When it was loaded."),
});
export type RoutingReport = z.infer<typeof routingReport>;

/** What a Redirector's replica adds to its `/status`, and the operator copies to the resource's status. */
export const redirectorReport = z.object({
  targets: z.array(targetReport).max(256).describe("The health of each target."),
  routing: routingReport.optional().describe("The state of the routing data, if there are sources."),
});
export type RedirectorReport = z.infer<typeof redirectorReport>;

/** The answer to `GET /explain?address=` on a Redirector's admin listener. */
export interface RedirectExplanation {
  address: string;
  policy: string;
  /** The client's autonomous system, if the routing data knows it. */
  asn?: number;
  /** The pinned network that holds the address. */
  pin?: string;
  /** What the next query or request of each kind would get. */
  answers: {
    kind: "A" | "AAAA" | "HTTP";
    /** Best first. Empty if there is nothing of this kind to give. */
    targets: string[];
    /** Addresses, or the start of the Location. */
    values: string[];
    reason: string;
    /** The reason as a sentence. */
    why: string;
  }[];
  targets: (TargetReport & { weight: number; asn?: number; hops?: number })[];
}
