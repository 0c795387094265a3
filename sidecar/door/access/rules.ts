import { hash } from "node:crypto";
import type { Match } from "../../../crds/fields/match.ts";
import { durationMs } from "../../../crds/fields/units.ts";
import type { RenderedSecrets } from "../../../crds/rendered.ts";
import type { AccessRule, BasicAuthSettings } from "../../../crds/site/access.ts";
import { readHtpasswd } from "../../../crds/site/htpasswd.ts";
import { compileMatch, type Matchable, type Matcher } from "../../message/match.ts";
import { isPurge } from "../identify.ts";
import type { Visit } from "../visit.ts";
import type { BanTerms } from "./bans.ts";
import type { Users } from "./logins.ts";

type Secrets = RenderedSecrets["values"];

export interface Realm {
  users: Users;
  challenge: string;
  forwardsCredentials: boolean;
}

export type Ruling =
  | { action: "Allow" }
  | { action: "Deny"; field: string; ban: BanTerms | undefined }
  | { action: "Authenticate"; field: string; ban: BanTerms | undefined; realm: Realm };

export interface AccessRules {
  /** `ambiguous`: the path can be read as lying behind either of two different logins. */
  judge(visit: Visit): Ruling | "ambiguous";
  banIds: Set<string>;
}

const ALLOW: Ruling = { action: "Allow" };
const DEFAULT_OFFENCES = { Deny: 1, Authenticate: 5 };

/** Applications neither log in for a purge nor repeat one, so only a match that names its method takes it in. */
export function compileSparingPurges(match: Match | undefined): Matcher {
  const matches = compileMatch(match);
  return match?.methods ? matches : (request) => matches(request) && !isPurge(request.method);
}

function realmOf(settings: BasicAuthSettings, secrets: Secrets, field: string): Realm {
  const { name, key } = settings.secretRef;
  const users = readHtpasswd(secrets[name]?.[key] ?? "");
  if (typeof users === "string") throw new Error(`${field}.basicAuth.secretRef: ${users}`);
  const challenge = `Basic realm="${settings.realm}", charset="UTF-8"`;
  return { users, challenge, forwardsCredentials: settings.forwardCredentials };
}

function rulingOf(rule: AccessRule, secrets: Secrets, field: string): Ruling {
  const { action, basicAuth } = rule;
  if (action === "Allow") return ALLOW;
  const ban = rule.ban && {
    id: hash("sha1", JSON.stringify(rule), "base64"),
    durationMs: durationMs(rule.ban.duration),
    after: rule.ban.after ?? DEFAULT_OFFENCES[action],
    withinMs: durationMs(rule.ban.within),
  };
  if (action === "Deny") return { action, field, ban };
  return { action, field, ban, realm: realmOf(basicAuth!, secrets, field) };
}

export function compileAccess(settings: AccessRule[], secrets: Secrets): AccessRules {
  const rules = settings.map((rule, index) => ({
    matches: rule.action === "Authenticate" ? compileSparingPurges(rule.match) : compileMatch(rule.match),
    ruling: rulingOf(rule, secrets, `spec.access[${index}]`),
  }));

  function first(request: Matchable): Ruling {
    for (const rule of rules) if (rule.matches(request)) return rule.ruling;
    return ALLOW;
  }

  return {
    banIds: new Set(rules.flatMap(({ ruling }) => (ruling.action !== "Allow" && ruling.ban?.id) || [])),
    judge(visit) {
      if (visit.unusualPath === undefined || rules.length === 0) return first(visit);
      // Nobody knows here how the origin reads such a path, so the strictest ruling of any reading holds.
      const strict = [...new Set(visit.readings().map(first))].filter(({ action }) => action !== "Allow");
      return strict.find(({ action }) => action === "Deny") ?? (strict.length > 1 ? "ambiguous" : (strict[0] ?? ALLOW));
    },
  };
}
