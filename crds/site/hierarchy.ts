import { z } from "zod";
import type { SiteSettings } from "../cache-site.ts";
import { credentialsSecretName, validateCredentials } from "../fields/credentials.ts";
import { httpUrl, networks, port } from "../fields/network.ts";
import { type RuleScope, ruleScopeFields } from "../fields/proxy-match.ts";
import {
  anyFieldOf,
  integer,
  nonEmptyList,
  textMatching,
  uniqueBy,
  type ValidationRule,
  withRules,
} from "../fields/rule.ts";
import { durationIn } from "../fields/units.ts";
import { originTls, tlsNeedsHttps } from "./origin-tls.ts";
import { originConnections, originTimeouts } from "./origins.ts";

export const QUERY_PORTS = { Icp: 3130, Htcp: 4827 };

const credentials = credentialsSecretName((data) =>
  data.username?.includes(":") ? "Basic credentials cannot have a colon in the username" : validateCredentials(data),
);

const proxyUrl = withRules(httpUrl, {
  isValid: (text) => new URL(text).pathname === "/",
  message: "a neighbour's URL has no path",
});

const query = z.strictObject({
  protocol: z.enum(["Icp", "Htcp"]).describe("ICP (RFC 2186) names a URL. HTCP (RFC 2756) names its variant too."),
  port: port.min(1).optional().describe("Its UDP port. Absent: 3130 for ICP, 4827 for HTCP."),
});

const useRule = z.strictObject({
  action: z.enum(["Allow", "Deny"]).describe("Whether the request may go to this neighbour."),
  ...ruleScopeFields,
});

const siblingShape = z.strictObject({
  name: textMatching(253, /^[A-Za-z0-9_.:-]+$/, "a name takes letters, digits, -, _, . and :").describe(
    "Names it in status, metrics and logs. CARP and the other hashes go by this name.",
  ),
  url: proxyUrl.describe("Its proxy port, such as `http://squid:3128`."),
  match: ruleScopeFields.match,
  access: nonEmptyList(useRule, 64)
    .optional()
    .describe("Narrows `match`. The first rule that matches wins; with none, the request does not go there."),
  query: query.optional().describe("Asks over UDP whether it has a copy. One that says so is used first."),
  proxyOnly: z.boolean().optional().describe("What comes from it is not stored here."),
  credentialsSecretName: credentials
    .optional()
    .describe("A Secret with a `username` and `password`, which are sent to it as Basic proxy credentials."),
  forwardCredentials: z.boolean().optional().describe("Sends it the client's own proxy credentials instead."),
  timeouts: originTimeouts.optional().describe("How long to wait for it. Absent: the defaults within."),
  connections: originConnections.optional().describe("Caps the load on it. Absent: the defaults within."),
  tls: originTls.optional().describe("Whom to trust and what to show, for an https URL."),
});
export type NeighbourSettings = z.infer<typeof siblingShape>;

const parentShape = siblingShape.extend({
  weight: integer(1, 1000).default(1).describe("Its share of the requests, under any `balance` but FirstUp."),
  backup: z.boolean().optional().describe("Uses it only when the other parents for a request have failed."),
});
export type ParentSettings = z.infer<typeof parentShape>;

const neighbourRules: ValidationRule<NeighbourSettings>[] = [
  tlsNeedsHttps,
  {
    cel: "!has(self.credentialsSecretName) || !has(self.forwardCredentials) || !self.forwardCredentials",
    isValid: ({ credentialsSecretName, forwardCredentials }) => !credentialsSecretName || !forwardCredentials,
    message: "give credentialsSecretName or forwardCredentials, not both",
  },
];

const OWN_NAME = "give each neighbour a name of its own";

function neighbours<Shape extends z.ZodType<NeighbourSettings>>(shape: Shape): z.ZodOptional<z.ZodArray<Shape>> {
  const list = z.array(withRules(shape, ...neighbourRules)).min(1);
  return withRules(list.max(32), uniqueBy("name", OWN_NAME)).optional();
}

const directRule = z.strictObject({
  action: z
    .enum(["Never", "Always", "Prefer", "Fallback"])
    .describe(
      "Never: only through neighbours. Always: through none. Prefer: parents are for when going direct fails. " +
        "Fallback: going direct is for when the parents fail.",
    ),
  ...ruleScopeFields,
});
export type DirectAction = z.infer<typeof directRule>["action"];

const udpPort = (number: number): z.ZodObject<{ port: z.ZodDefault<typeof port> }, z.core.$strict> =>
  z.strictObject({ port: port.default(number).describe("The UDP port.") });

const answer = withRules(
  z.strictObject({
    from: networks.min(1).describe("The networks whose queries are answered. Others get no reply."),
    icp: udpPort(QUERY_PORTS.Icp).optional().describe("Answers ICP queries. `{}` turns it on."),
    htcp: udpPort(QUERY_PORTS.Htcp).optional().describe("Answers HTCP TST queries. `{}` turns it on."),
  }),
  anyFieldOf(["icp", "htcp"], "give icp, htcp or both"),
);

const queryTimeout = durationIn({ min: "1ms", max: "1m" }, "queryTimeout is from 1ms to 1m");

const hierarchy = withRules(
  z.strictObject({
    parents: neighbours(parentShape).describe("Proxies that fetch for this site."),
    siblings: neighbours(siblingShape).describe("Caches that give this site what they hold, and fetch nothing for it."),
    balance: z
      .enum(["FirstUp", "RoundRobin", "ClientHash", "UserHash", "Carp"])
      .default("FirstUp")
      .describe("How parents share requests: as listed, in turn, or by the client's address, its login or the URL."),
    direct: z
      .array(directRule)
      .max(256)
      .optional()
      .describe(
        "When a request goes straight to its destination or origin. The first match wins; with none, Fallback.",
      ),
    queryTimeout: queryTimeout.default("500ms").describe("How long a miss waits for the answers to its queries."),
    answer: answer.optional().describe("Tells other caches what this one holds. Absent: it answers no query."),
  }),
  {
    isValid: ({ parents = [], siblings = [] }) =>
      !parents.some((one) => siblings.some(({ name }) => name === one.name)),
    message: OWN_NAME,
    field: "siblings",
  },
);
export type HierarchySettings = z.infer<typeof hierarchy>;

export const hierarchyFields = {
  hierarchy: hierarchy.optional().describe("The other caches, such as Squid, that this site fetches from or serves."),
};

/** The scope of every rule that chooses between neighbours and going direct. */
export function hierarchyRuleScopes(settings: HierarchySettings | undefined): RuleScope[] {
  const { parents = [], siblings = [], direct = [] } = settings ?? {};
  return [...direct, ...[...parents, ...siblings].flatMap(({ match, access = [] }) => [{ match }, ...access])];
}

/** Purges and queries share the one HTCP port. */
export function htcpPortOf({ purge, hierarchy: own }: SiteSettings): { port: number; path: string[] } | undefined {
  if (purge?.htcp) return { port: purge.htcp.port, path: ["spec", "purge", "htcp"] };
  return own?.answer?.htcp && { port: own.answer.htcp.port, path: ["spec", "hierarchy", "answer", "htcp"] };
}

export const hierarchyRules: ValidationRule<SiteSettings>[] = [
  {
    cel: "!has(self.hierarchy) || !has(self.replicaOf)",
    isValid: (site) => site.hierarchy === undefined || site.replicaOf === undefined,
    message: "a remote fetches from its home; give the home the hierarchy",
    field: "hierarchy",
  },
  {
    cel:
      "!has(self.purge) || !has(self.purge.htcp) || !has(self.hierarchy) || !has(self.hierarchy.answer) || " +
      "!has(self.hierarchy.answer.htcp) || self.purge.htcp.port == self.hierarchy.answer.htcp.port",
    isValid: (site) => [undefined, htcpPortOf(site)?.port].includes(site.hierarchy?.answer?.htcp?.port),
    message: "a site has one HTCP port; give purge.htcp and hierarchy.answer.htcp the same",
    field: "hierarchy",
  },
];
