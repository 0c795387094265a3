import { z } from "zod";
import type { SiteSettings } from "../cache-site.ts";
import { networks } from "../fields/network.ts";
import { portRanges, usesMatchKey } from "../fields/proxy-match.ts";
import { type ValidationRule, withRules } from "../fields/rule.ts";
import { hierarchyRuleScopes } from "./hierarchy.ts";
import { positiveDuration } from "./limits.ts";
import { originTls } from "./origin-tls.ts";
import { originConnections, originTimeouts } from "./origins.ts";

export const forwardSettings = withRules(
  z.strictObject({
    connectPorts: portRanges.default([443]).describe("The ports that CONNECT may reach. With none, it is refused."),
    httpPorts: portRanges.default([80, 443, "1024-65535"]).describe("The ports that other requests may reach."),
    treatAsPublic: networks
      .optional()
      .describe("Internal networks that any rule may open. The others need a rule that names them in `match.to`."),
    forwardedFor: z.boolean().default(false).describe("Sends the client's address on, in X-Forwarded-For."),
    tunnelIdleTimeout: positiveDuration.default("15m").describe("How long a CONNECT tunnel may carry nothing."),
    timeouts: originTimeouts.optional().describe("How long to wait for a destination. Absent: the defaults within."),
    connections: originConnections
      .optional()
      .describe("Caps the load on each destination. Absent: the defaults within."),
    tls: originTls
      .optional()
      .describe("Whom to trust and what to show, for an https URL that is sent without CONNECT."),
  }),
  {
    cel: "!has(self.tls) || !has(self.tls.serverName)",
    isValid: ({ tls }) => tls?.serverName === undefined,
    message: "each destination must show a certificate for its own name; remove tls.serverName",
    field: "tls",
  },
);
export type ForwardSettings = z.infer<typeof forwardSettings>;

export const forwardFields = {
  mode: z
    .enum(["Reverse", "Forward"])
    .default("Reverse")
    .describe("Reverse: the site stands in front of its origins. Forward: it fetches any URL that `access` allows."),
  forward: forwardSettings.optional().describe("What Forward mode may reach, and how. Absent: the defaults within."),
};

const REVERSE_ONLY = ["origins", "hosts", "remotes", "replicaOf", "warm", "redirectToHttps", "hsts"] as const;

export const forwardRules: ValidationRule<SiteSettings>[] = [
  ...REVERSE_ONLY.map((field) => ({
    cel: `self.mode != 'Forward' || !has(self.${field})`,
    isValid: (site: SiteSettings) => site.mode !== "Forward" || site[field] === undefined,
    message: `${field} is for Reverse mode; remove it`,
    field,
  })),
  {
    cel: "self.mode == 'Forward' || !has(self.forward)",
    isValid: ({ mode, forward }) => mode === "Forward" || forward === undefined,
    message: "forward is for Forward mode; set mode to Forward, or remove it",
    field: "forward",
  },
  {
    cel: "self.mode == 'Forward' || self.listeners.all(l, !has(l.intercept))",
    isValid: ({ mode, listeners }) => mode === "Forward" || listeners.every(({ intercept }) => intercept === undefined),
    message: "intercept is for Forward mode; set mode to Forward, or remove it",
    field: "listeners",
  },
  {
    cel: "self.mode != 'Forward' || self.listeners.all(l, !has(l.http2) || !l.http2 || has(l.intercept) && l.intercept)",
    isValid: ({ mode, listeners }) =>
      mode !== "Forward" || listeners.every(({ http2, intercept }) => !http2 || intercept),
    message: "in Forward mode only a listener with intercept serves HTTP/2; remove http2",
    field: "listeners",
  },
  {
    isValid: ({ mode, access = [] }) =>
      mode !== "Forward" || !access.some((rule) => rule.basicAuth?.forwardCredentials),
    message: "a proxy's passwords never go to a destination; for a parent, set forwardCredentials in hierarchy.parents",
    field: "access",
  },
  {
    isValid: ({ mode, access = [] }) => mode === "Forward" || !access.some((rule) => usesMatchKey("to", rule)),
    message: "`to` is for Forward mode; match on hosts instead",
    field: "access",
  },
  {
    isValid: ({ mode, hierarchy }) =>
      mode === "Forward" || !hierarchyRuleScopes(hierarchy).some((rule) => usesMatchKey("to", rule)),
    message: "`to` is for Forward mode; match on hosts instead",
    field: "hierarchy",
  },
];
