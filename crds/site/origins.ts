import { z } from "zod";
import { match } from "../fields/match.ts";
import { headerValue, httpUrl, urlPath } from "../fields/network.ts";
import { integer, nonEmptyList, textMatching, type ValidationRule, withRules } from "../fields/rule.ts";
import { duration, timeout } from "../fields/units.ts";
import { database } from "./database.ts";
import { originTls } from "./origin-tls.ts";

export const DEFAULT_INDEX = "index.html";
export const DEFAULT_CACHE_CONTROL = "max-age=60";

export const originTimeouts = z.strictObject({
  connect: timeout.default("5s").describe("For resolving the name, connecting and the TLS handshake together."),
  firstByte: timeout.default("60s").describe("From the end of the request to the response's head."),
  idle: timeout.default("60s").describe("The longest silence within a response's body. Tunnels have no limit."),
  queue: timeout.default("10s").describe("How long a request waits for a connection under `connections.max`."),
});

export const originConnections = z.strictObject({
  max: integer(1, 1_000_000).default(10_000).describe("The most that each replica opens, tunnels included."),
  queue: integer(0, 1_000_000).default(1000).describe("How many requests may wait for one. Others get 503."),
});

const healthCheck = z.strictObject({
  path: urlPath(1024).default("/").describe("What to GET, with no prefix from `url`. A 2xx or 3xx status passes."),
  interval: timeout.default("2s").describe("The pause between checks."),
  timeout: timeout.default("2s").describe("How long a check may take."),
  failures: integer(1, 100).default(2).describe("How many must fail in a row to take the origin out."),
  successes: integer(1, 100).default(1).describe("How many must pass in a row to bring it back."),
});
export type HealthCheckSettings = z.infer<typeof healthCheck>;

const originShape = z.strictObject({
  url: httpUrl
    .optional()
    .describe("The web server's address, such as `http://mediawiki:8080`. A path here goes before each request's."),
  directory: z.string().min(1).max(1024).optional().describe("A folder whose files are served."),
  database: database.optional().describe("A database whose listed statements are run for callers with a token."),
  match: match
    .optional()
    .describe(
      "Origins with the same match form a group, and a request goes to the first group that it matches. " +
        "Absent: the group for all other requests.",
    ),
  weight: integer(0, 1000).default(1).describe("Its share of its group's requests. With 0 it gets none."),
  backup: z.boolean().optional().describe("Uses it only when the rest of its group has failed."),
  host: textMatching(
    259,
    /^([A-Za-z0-9_.-]+|\[[0-9a-fA-F:.]+\])(:[0-9]{1,5})?$/,
    "write a host such as example.org or app:8080",
  )
    .optional()
    .describe("The Host header to send. Absent: the client's."),
  timeouts: originTimeouts.optional().describe("How long to wait for this origin. Absent: the defaults within."),
  connections: originConnections.optional().describe("Caps the load on this origin. Absent: the defaults within."),
  healthCheck: healthCheck.optional().describe("Has each replica check this origin. Absent: only requests tell."),
  tls: originTls.optional().describe("Whom to trust and what to show, for an https URL."),
  proxyProtocol: z
    .enum(["V1", "V2"])
    .optional()
    .describe("Starts each connection with a PROXY header. Every request then has a connection of its own."),
  index: z
    .array(textMatching(255, /^[^./\\][^/\\]*$/, "write a file's name, with no slash and no dot at its start"))
    .max(8)
    .optional()
    .describe(`The files that stand for their folder; the first that exists is served. Absent: ${DEFAULT_INDEX}.`),
  cacheControl: headerValue
    .min(1)
    .optional()
    .describe(`The Cache-Control of a directory's files. Absent: \`${DEFAULT_CACHE_CONTROL}\`.`),
});
export type OriginSettings = z.infer<typeof originShape>;

function onlyWith(kind: "url" | "directory", fields: (keyof OriginSettings)[]): ValidationRule<OriginSettings>[] {
  return fields.map((field) => ({
    cel: `!has(self.${field}) || has(self.${kind})`,
    isValid: (origin) => origin[field] === undefined || origin[kind] !== undefined,
    message: `${field} is for an origin with a ${kind}; remove it`,
    field,
  }));
}

/** The fields that each select a kind of origin. The sidecar has a row for each in its table of kinds. */
const KIND_FIELDS = ["url", "directory", "database"] as const;
export type OriginKindField = (typeof KIND_FIELDS)[number];

const origin = withRules(
  originShape,
  {
    cel: `${KIND_FIELDS.map((field) => `(has(self.${field}) ? 1 : 0)`).join(" + ")} == 1`,
    isValid: (given) => KIND_FIELDS.filter((field) => given[field] !== undefined).length === 1,
    message: `give one of ${KIND_FIELDS.slice(0, -1).join(", ")} and ${KIND_FIELDS.at(-1)}`,
  },
  {
    cel: "!has(self.database) || (self.weight == 1 && !has(self.backup))",
    isValid: (given) => !given.database || (given.weight === 1 && given.backup === undefined),
    message: "a database shares its requests with no other origin; remove weight and backup",
  },
  {
    cel: "!has(self.tls) || (has(self.url) && self.url.startsWith('https://'))",
    isValid: ({ tls, url }) => !tls || url?.startsWith("https://") === true,
    message: "tls is for an origin whose url starts with https://; change the url or remove tls",
    field: "tls",
  },
  ...onlyWith("url", ["host", "timeouts", "connections", "healthCheck", "proxyProtocol"]),
  ...onlyWith("directory", ["index", "cacheControl"]),
);

const failover = z.strictObject({
  retries: integer(0, 10)
    .default(2)
    .describe("How many more tries a request gets. Once sent, only an idempotent one with no body is tried again."),
  statuses: z
    .array(integer(400, 599))
    .max(32)
    .default([502, 503, 504])
    .describe("The statuses that count as an origin's failure, as no response does."),
  failures: integer(1, 1000).default(3).describe("How many requests must fail in a row to eject an origin."),
  ejectFor: duration.default("10s").describe("How long an ejected origin is only a last resort. With 0 none is."),
});

const balance = z.enum(["RoundRobin", "ClientHash", "UrlHash"]);
export type BalancePolicy = z.infer<typeof balance>;

export const originFields = {
  origins: nonEmptyList(origin, 64).optional().describe("Where content comes from. A site has these or `replicaOf`."),
  balance: balance
    .default("RoundRobin")
    .describe("How a group's origins share requests, by weight: in turn, by the client's address or by the URL."),
  failover: failover.prefault({}).describe("What happens when an origin fails."),
};
