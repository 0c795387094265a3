import { z } from "zod";
import { ruleScopeFields, usesMatchKey } from "../fields/proxy-match.ts";
import { keyRef } from "../fields/reference.ts";
import { integer, textMatching, withRules } from "../fields/rule.ts";
import { readHtpasswd } from "./htpasswd.ts";
import { positiveDuration } from "./limits.ts";

const htpasswd = keyRef("Secret", (file) => {
  const users = readHtpasswd(file);
  return typeof users === "string" ? users : undefined;
});

const basicAuth = z.strictObject({
  secretRef: htpasswd.describe("An htpasswd file, with bcrypt, apr1, SHA or crypt hashes."),
  realm: textMatching(128, /^[ !#-[\]-~]+$/, "a realm takes printable ASCII, with no quote or backslash")
    .default("Restricted")
    .describe("The name under which browsers remember the credentials."),
  forwardCredentials: z
    .boolean()
    .default(false)
    .describe("Passes Authorization on to the origin. Only responses that are explicitly shared are then stored."),
});
export type BasicAuthSettings = z.infer<typeof basicAuth>;

const ban = z.strictObject({
  duration: positiveDuration.default("10m").describe("How long the client gets 403 for every request."),
  after: integer(1, 100).optional().describe("How many offences earn it. Absent: 1 for Deny, otherwise 5."),
  within: positiveDuration.default("10m").describe("The time in which those offences must fall."),
});

const accessRule = withRules(
  z.strictObject({
    action: z
      .enum(["Allow", "Deny", "Authenticate"])
      .describe("Allow lets the request in, Deny answers 403, and Authenticate asks for Basic credentials."),
    ...ruleScopeFields,
    basicAuth: basicAuth.optional().describe("Who can log in: for Authenticate, and for a Deny that names `users`."),
    ban: ban
      .optional()
      .describe("Bans an IPv4 address or IPv6 /64 that this rule denies, or that gives it wrong credentials."),
  }),
  {
    cel:
      "has(self.basicAuth) == (self.action == 'Authenticate' || has(self.match) && has(self.match.users) || " +
      "has(self.except) && self.except.exists(e, has(e.users)))",
    isValid: (rule) =>
      (rule.basicAuth !== undefined) === (rule.action === "Authenticate" || usesMatchKey("users", rule)),
    message: "give basicAuth with the action Authenticate or with users, and not otherwise",
  },
  {
    isValid: (rule) => rule.action !== "Allow" || !usesMatchKey("users", rule),
    message: "to let users in, use the action Authenticate",
    field: "action",
  },
  {
    cel: "!has(self.ban) || self.action != 'Allow'",
    isValid: (rule) => rule.ban === undefined || rule.action !== "Allow",
    message: "an Allow rule bans nobody; remove ban, or change the action",
    field: "ban",
  },
);
export type AccessRule = z.infer<typeof accessRule>;

export const access = z
  .array(accessRule)
  .max(256)
  .optional()
  .describe(
    "Who may ask for what. The first rule that matches wins; with none, Reverse mode allows and Forward mode denies.",
  );

export const accessLog = z
  .strictObject({
    format: z
      .enum(["Json", "Combined", "Squid", "None"])
      .default("Json")
      .describe("Combined is Apache's and nginx's, with the cache result at the end. Squid is Squid's native format."),
    includeQuery: z
      .boolean()
      .default(false)
      .describe("Keeps the queries of the URL and the Referer, which often hold tokens and personal data."),
  })
  .prefault({})
  .describe("One line for each request, on standard output.");
export type AccessLogSettings = z.infer<typeof accessLog>;
