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

interface Realm {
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

interface AccessFacts {
  users: AuthenticatedUsers;
  addresses?: readonly Address[];
}

export interface AccessRules {
  evaluate(request: ClientRequest, facts?: AccessFacts): AccessResult;
  /** Whether the same URL is open to that other client, however its path is read. */
  allowsOther(request: ClientRequest, other: Pick<Matchable, "client" | "headers">): boolean;
  banIds: Set<string>;
}

/** How the site's mode changes the meaning of its rules. */
interface AccessMode {
  unmatched: AccessDecision;
  /** Makes the final decision on a request that the rule would allow. */
  decideAllowed(rule: AccessRule, field: string): (addresses: AccessFacts["addresses"]) => AccessDecision;
}

export const ALLOW: AccessDecision = { action: "Allow" };
export const NO_USERS: AuthenticatedUsers = new Map();
const RESOLVE: AccessDecision = { action: "Resolve" };
const NO_FACTS: AccessFacts = { users: NO_USERS };
const REVERSE_MODE: AccessMode = { unmatched: ALLOW, decideAllowed: () => () => ALLOW };
const DEFAULT_OFFENCES = { Deny: 1, Authenticate: 5 };

/** Applications neither log in for a purge nor retry one, so a match covers purges only if it names their method. */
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
type CompiledRule = (request: ScopedRequest, facts: AccessFacts) => AccessDecision | undefined;

function banOf(rule: AccessRule): BanRule | undefined {
  if (!rule.ban || rule.action === "Allow") return undefined;
  return {
    id: hash("sha1", JSON.stringify(rule), "base64"),
    durationMs: durationMs(rule.ban.duration),
    after: rule.ban.after ?? DEFAULT_OFFENCES[rule.action],
    withinMs: durationMs(rule.ban.within),
  };
}

function compileRule(rule: AccessRule, field: string, secrets: Secrets, mode: AccessMode): CompiledRule {
  const covers = compileScope(rule);
  const ban = banOf(rule);
  const realm = rule.basicAuth && realmOf(rule.basicAuth, secrets, field);
  const logIn: AccessDecision | undefined = realm && { action: "Authenticate", field, ban, realm };
  const denial: AccessDecision = { action: "Deny", field, ban };
  const decide = rule.action === "Deny" ? () => denial : mode.decideAllowed(rule, field);
  // See compileMatchExceptPurges.
  const sparesPurges = realm !== undefined && !rule.match?.methods;
  return (request, { users, addresses }) => {
    const user = realm && users.get(realm);
    const covered = covers(request, { addresses, user });
    if (covered === false || (sparesPurges && isPurge(request.method))) return undefined;
    if (covered === "addresses") return RESOLVE;
    return logIn && user === undefined ? logIn : decide(addresses);
  };
}

export function compileAccess(settings: AccessRule[], secrets: Secrets, mode = REVERSE_MODE): AccessRules {
  const rules = settings.map((rule, index) => compileRule(rule, `spec.access[${index}]`, secrets, mode));
  const rulesFor = compilePathIndex(
    rules,
    settings.map(({ match }) => match?.paths),
  );

  function first(request: ScopedRequest, facts: AccessFacts): AccessDecision {
    for (const rule of rulesFor(request.path)) {
      const decision = rule(request, facts);
      if (decision) return decision;
    }
    return mode.unmatched;
  }

  return {
    banIds: new Set(settings.flatMap((rule) => banOf(rule)?.id ?? [])),
    allowsOther: (request, other) =>
      request.interpretations().every((interpretation) => first({ ...interpretation, ...other }, NO_FACTS) === ALLOW),
    evaluate(request, facts = NO_FACTS) {
      if (request.unusualPath === undefined || rules.length === 0) return first(request, facts);
      // It is not known how the origin interprets such a path, so the strictest decision for any interpretation holds.
      const decisions = [...new Set(request.interpretations().map((interpretation) => first(interpretation, facts)))];
      const all = (wanted: AccessDecision["action"]): AccessDecision[] =>
        decisions.filter(({ action }) => action === wanted);
      const [denial, logins, lookUps] = [all("Deny")[0], all("Authenticate"), all("Resolve")];
      if (denial || logins.length > 1) return denial ?? "ambiguous";
      return logins[0] ?? (lookUps.includes(RESOLVE) ? RESOLVE : (lookUps[0] ?? ALLOW));
    },
  };
}
