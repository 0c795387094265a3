import { z } from "zod";
import { glob, match } from "./fields/match.ts";
import { headerValue, token } from "./fields/network.ts";
import { integer, nonEmptyList, withRules } from "./fields/rule.ts";
import { duration, durationMs, sizeIn } from "./fields/units.ts";
import { adaptation, originHeartbeat } from "./policy/adaptation.ts";
import { esi } from "./policy/esi.ts";

const globs = z.array(glob).max(64);

/** RFC 9111 §4.2.2 suggests the factor. */
export const HEURISTIC = { factor: 0.1, max: "1d" };

const byAge = {
  factor: z.number().min(0).max(10).describe("The share of the time since Last-Modified for which a copy lives."),
  max: duration.describe("The longest that a copy lives."),
};

const key = z.strictObject({
  ignoreQuery: globs
    .optional()
    .describe('Query parameters to leave out of the key and of the requests that fill it. `["*"]` drops them all.'),
  keepQuery: globs.optional().describe("The only query parameters to keep. Absent: all that are not ignored."),
  sortQuery: z.boolean().optional().describe("Sorts query parameters by name, so that their order does not matter."),
  headers: z.array(token).max(16).optional().describe("Request headers whose values join the key."),
  cookies: z.array(token).max(16).optional().describe("Cookies whose values join the key."),
});

const negativeCaching = z.strictObject({
  statuses: nonEmptyList(integer(300, 599), 32).describe("Response statuses, such as 404."),
  ttl: duration.describe("How long such a response lives."),
});

const sliceSize = sizeIn({ min: "64Ki", max: "64Mi" }, "a slice is from 64Ki to 64Mi");

/** What the policy and each of its rules can set. Nothing here has a default, so that a rule can inherit. */
const settings = z.strictObject({
  strategy: z
    .enum(["Http", "Ttl", "Alex", "Invalidate", "PureProxy", "Adaptive"])
    .describe(
      "How long a copy may be used. Http: as the origin says. Ttl: for `ttl`. Alex: for a share of the time since " +
        "the document last changed. Invalidate: until it is purged or found to have changed. PureProxy: nothing is " +
        "stored. Adaptive: the cheapest of those four for each document. No strategy makes a private response shared.",
    ),
  ttl: duration.describe("How long a copy lives under the Ttl strategy."),
  alex: z.strictObject(byAge).partial().describe("Tunes the Alex strategy."),
  heuristic: z
    .strictObject(byAge)
    .partial()
    .describe("The lifetime under Http of a response that states none, unless there is a `defaultTtl`."),
  defaultTtl: duration.describe(
    "The lifetime of a response for which the strategy finds none. Absent: as `heuristic` says, or zero with no Last-Modified.",
  ),
  minTtl: duration.describe("The least lifetime of a response that is not an error, whatever the strategy finds."),
  maxTtl: duration.describe("The greatest lifetime, whatever the strategy finds."),
  negativeCaching: z
    .array(negativeCaching)
    .max(16)
    .describe("Lifetimes for errors and redirects that state none of their own."),
  staleWhileRevalidate: duration.describe(
    "How long past its lifetime a copy is served while it is refreshed in the background. Absent: as the origin says.",
  ),
  staleIfError: duration.describe(
    "How long past its lifetime a copy is served when the origin fails. Absent: as the origin says.",
  ),
  removeUnusedAfter: duration.describe("Removes an entry that nobody has asked for in this time. Absent: never."),
  setCookie: z
    .enum(["Bypass", "Strip", "Store"])
    .describe(
      "What to do with a response that sets a cookie. Bypass: do not store it. Strip: store it without the cookie. " +
        "Store: store it with the cookie, which every client then gets.",
    ),
  bypassCookies: globs.describe("A request with a cookie of one of these names goes to the origin, past the cache."),
  forwardCookies: globs.describe(
    "The only cookies that go upstream on a GET or HEAD that may be cached, besides `key.cookies`. Absent: all.",
  ),
  key: key.describe("What tells one entry from another, besides the scheme, host and path."),
  clientDirectives: z
    .enum(["Ignore", "Honor"])
    .describe(
      "Whether a request's Cache-Control and Pragma count. Absent: Ignore in Reverse mode, Honor in Forward mode.",
    ),
  downstreamCacheControl: headerValue
    .min(1)
    .describe("Replaces the Cache-Control that clients get with a shared response. A private one keeps its own."),
  compress: z
    .boolean()
    .describe(
      "Compresses stored text, once, for clients that accept zstd, brotli or gzip. Absent: only in Reverse mode.",
    ),
  sliceSize: sliceSize.describe("The size of the pieces in which ranges and large objects are fetched and stored."),
  fillTimeout: duration.describe(
    "How long a request waits for another's fill to answer before it goes upstream itself.",
  ),
  uncacheableFor: duration.describe("How long requests skip the queue for a URL whose response could not be stored."),
  offline: z.boolean().describe("Serves what is stored, however old, and never goes upstream. A miss gets 504."),
  esi,
});

const { shape } = settings;
const ordered = {
  isValid: ({ minTtl = 0, maxTtl = "never" }: { minTtl?: string | number; maxTtl?: string | number }) =>
    durationMs(minTtl) <= durationMs(maxTtl),
  message: "minTtl is above maxTtl; lower it or raise maxTtl",
  field: "minTtl",
};

const rule = withRules(settings.partial().extend({ match }), ordered);

export const replicaPolicySpec = withRules(
  settings.partial().extend({
    strategy: shape.strategy.default("Http"),
    ttl: shape.ttl.default("10s"),
    alex: z
      .strictObject({ factor: byAge.factor.default(0.2), max: byAge.max.default("1d") })
      .prefault({})
      .describe(shape.alex.description ?? ""),
    heuristic: z
      .strictObject({ factor: byAge.factor.default(HEURISTIC.factor), max: byAge.max.default(HEURISTIC.max) })
      .prefault({})
      .describe(shape.heuristic.description ?? ""),
    setCookie: shape.setCookie.default("Bypass"),
    compress: shape.compress.optional(),
    sliceSize: shape.sliceSize.default("1Mi"),
    fillTimeout: shape.fillTimeout.default("10s"),
    uncacheableFor: shape.uncacheableFor.default("2m"),
    offline: shape.offline.default(false),
    heartbeat: originHeartbeat,
    adaptation,
    rules: z
      .array(rule)
      .max(256)
      .optional()
      .describe("Settings for some requests. The first match wins, and a rule inherits what it does not set."),
  }),
  ordered,
).describe("What a site stores, under which key, and for how long.");
export type ReplicaPolicySpec = z.infer<typeof replicaPolicySpec>;
