import { hash } from "node:crypto";
import type { Match } from "../../../crds/fields/match.ts";
import { durationMs } from "../../../crds/fields/units.ts";
import type { RenderedSecrets } from "../../../crds/rendered.ts";
import type { AccessRule, BasicAuthSettings } from "../../../crds/site/access.ts";
import { readHtpasswd } from "../../../crds/site/htpasswd.ts";
import type { Address } from "../../http/address.ts";
import type { ClientRequest } from "../../http/client-request.ts";
import type { Problem } from "../../http/local-response.ts";
import { compileMatch, type Matchable, type Matcher } from "../../http/match.ts";
import { compilePathIndex } from "../../http/path-index.ts";
import { isPurge } from "../../http/request.ts";
import { compileScope, type ScopedRequest } from "../../http/scope.ts";
import type { BanRule } from "./bans.ts";
import type { Users } from "./logins.ts";

type Secrets = RenderedSecrets["values"];

export interface Realm {
  users: Users;
  challenge: string;
  forwardsCredentials: boolean;
}

export type AccessDecision =
  | { action: "Allow" }
  | { action: "Deny"; field: string; ban: BanRule | undefined; refusal?: Problem }
  /** It depends on who the client is. */
  | { action: "Authenticate"; field: string; ban: BanRule | undefined; realm: Realm }
  /** It depends on the host's address, as only a proxy's rules can. */
  | { action: "Resolve" };

/** `ambiguous`: the path can be read as lying behind either of two different logins. */
export type AccessResult = AccessDecision | "ambiguous";

/** The user that a request's credentials have proved to be, in each realm that has asked. */
export type AuthenticatedUsers = ReadonlyMap<Realm, string>;

export interface AccessFacts {
  proofs: AuthenticatedUsers;
  addresses?: readonly Address[];
}

export interface AccessRules {
  evaluate(visit: ClientRequest, known?: AccessFacts): AccessResult;
  /** Whether the same URL is open to that other client, however its path is read. */
  allowsOther(visit: ClientRequest, other: Pick<Matchable, "client" | "headers">): boolean;
  banIds: Set<string>;
}

/** What a site's mode makes of its rules. */
export interface AccessMode {
  unmatched: AccessDecision;
  /** The last word on a request that the rule would let in. */
  letIn(rule: AccessRule, field: string): (addresses: AccessFacts["addresses"]) => AccessDecision;
}

export const ALLOW: AccessDecision = { action: "Allow" };
export const NO_USERS: AuthenticatedUsers = new Map();
const RESOLVE: AccessDecision = { action: "Resolve" };
const NOTHING: AccessFacts = { proofs: NO_USERS };
const OPEN: AccessMode = { unmatched: ALLOW, letIn: () => () => ALLOW };
const DEFAULT_OFFENCES = { Deny: 1, Authenticate: 5 };

/** Applications neither log in for a purge nor repeat one, so only a match that names its method takes it in. */
export function compileMatchExceptPurges(match: Match | undefined): Matcher {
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

/** Gives undefined for a request that the rule is not for. */
type CompiledRule = (request: ScopedRequest, known: AccessFacts) => AccessDecision | undefined;

function banOf(rule: AccessRule): BanRule | undefined {
  if (!rule.ban || rule.action === "Allow") return undefined;
  return {
    id: hash("sha1", JSON.stringify(rule), "base64"),
    durationMs: durationMs(rule.ban.duration),
    after: rule.ban.after ?? DEFAULT_OFFENCES[rule.action],
    withinMs: durationMs(rule.ban.within),
  };
}

function compileRule(rule: AccessRule, field: string, secrets: Secrets, stance: AccessMode): CompiledRule {
  const covers = compileScope(rule);
  const ban = banOf(rule);
  const realm = rule.basicAuth && realmOf(rule.basicAuth, secrets, field);
  const logIn: AccessDecision | undefined = realm && { action: "Authenticate", field, ban, realm };
  const denial: AccessDecision = { action: "Deny", field, ban };
  const decide = rule.action === "Deny" ? () => denial : stance.letIn(rule, field);
  // See compileSparingPurges.
  const sparesPurges = realm !== undefined && !rule.match?.methods;
  return (request, { proofs, addresses }) => {
    const user = realm && proofs.get(realm);
    const covered = covers(request, { addresses, user });
    if (covered === false || (sparesPurges && isPurge(request.method))) return undefined;
    if (covered === "addresses") return RESOLVE;
    return logIn && user === undefined ? logIn : decide(addresses);
  };
}

export function compileAccess(settings: AccessRule[], secrets: Secrets, stance = OPEN): AccessRules {
  const rules = settings.map((rule, index) => compileRule(rule, `spec.access[${index}]`, secrets, stance));
  const rulesFor = compilePathIndex(
    rules,
    settings.map(({ match }) => match?.paths),
  );

  function first(request: ScopedRequest, known: AccessFacts): AccessDecision {
    for (const rule of rulesFor(request.path)) {
      const ruling = rule(request, known);
      if (ruling) return ruling;
    }
    return stance.unmatched;
  }

  return {
    banIds: new Set(settings.flatMap((rule) => banOf(rule)?.id ?? [])),
    allowsOther: (visit, other) =>
      visit.interpretations().every((reading) => first({ ...reading, ...other }, NOTHING) === ALLOW),
    evaluate(visit, known = NOTHING) {
      if (visit.unusualPath === undefined || rules.length === 0) return first(visit, known);
      // Nobody knows here how the origin reads such a path, so the strictest ruling of any reading holds.
      const rulings = [...new Set(visit.interpretations().map((reading) => first(reading, known)))];
      const all = (wanted: AccessDecision["action"]): AccessDecision[] =>
        rulings.filter(({ action }) => action === wanted);
      const [denial, logins, lookUps] = [all("Deny")[0], all("Authenticate"), all("Resolve")];
      if (denial || logins.length > 1) return denial ?? "ambiguous";
      return logins[0] ?? (lookUps.includes(RESOLVE) ? RESOLVE : (lookUps[0] ?? ALLOW));
    },
  };
}
