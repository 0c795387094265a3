import { z } from "zod";
import { match } from "../fields/match.ts";
import { headerValue, port, token } from "../fields/network.ts";
import { anyFieldOf, withRules } from "../fields/rule.ts";
import { duration, durationMs } from "../fields/units.ts";

/** A rule that touched these would break the framing, the key, or what Spindrift says of itself. */
const RESERVED =
  /^(connection|content-length|expect|host|keep-alive|proxy-connection|te|trailer|transfer-encoding|upgrade|cache-status|spindrift-.*)$/i;

const headerRule = withRules(
  z.strictObject({
    match: match.optional(),
    set: z
      .record(token, headerValue)
      .meta({ maxProperties: 32 })
      .optional()
      .describe("Headers to set, in place of any of the same name."),
    remove: z.array(token).max(32).optional().describe("Headers to remove. `*` stands for any run of characters."),
  }),
  anyFieldOf(["set", "remove"], "give set, remove or both"),
  {
    isValid: ({ set = {}, remove = [] }) => ![...Object.keys(set), ...remove].some(isReservedHeader),
    message: "a rule cannot change Host, Content-Length, Cache-Status, Spindrift-* or a hop-by-hop header; remove it",
  },
);
export type HeaderRule = z.infer<typeof headerRule>;

export function isReservedHeader(name: string): boolean {
  return RESERVED.test(name);
}

const headerRules = z.array(headerRule).max(64).optional();

const hsts = withRules(
  z.strictObject({
    maxAge: duration.default("1y").describe("How long browsers insist on HTTPS. 0 makes them forget."),
    includeSubdomains: z.boolean().default(false).describe("Extends that to every name below the host."),
    preload: z.boolean().default(false).describe("Consents to being listed in browsers."),
  }),
  { isValid: ({ maxAge }) => maxAge !== "never", message: "write a finite time, such as 2y", field: "maxAge" },
  {
    isValid: (it) => !it.preload || (it.includeSubdomains && durationMs(it.maxAge) >= durationMs("1y")),
    message: "preload needs includeSubdomains and a maxAge of at least 1y",
    field: "preload",
  },
);
export type HstsSettings = z.infer<typeof hsts>;

export const headerFields = {
  requestHeaders: headerRules.describe("Changes to requests, before the cache. Every rule that matches applies."),
  responseHeaders: headerRules.describe("Changes to responses, after the cache. Every rule that matches applies."),
  redirectToHttps: z
    .strictObject({
      port: port.min(1).default(443).describe("The port at which clients reach HTTPS."),
      except: z.array(match).max(16).optional().describe("Requests that are still served over plain HTTP."),
    })
    .optional()
    .describe("Redirects plain requests, purges aside, to HTTPS. `{}` turns it on."),
  hsts: hsts.optional().describe("Sends Strict-Transport-Security on every HTTPS response. `{}` turns it on."),
};
