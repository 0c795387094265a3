import { hash } from "node:crypto";
import type { Match } from "../../../crds/fields/match.ts";
import { durationMs } from "../../../crds/fields/units.ts";
import type { RenderedSecrets } from "../../../crds/rendered.ts";
import type { AccessRule, BasicAuthSettings } from "../../../crds/site/access.ts";
import { readHtpasswd } from "../../../crds/site/htpasswd.ts";
import type { Address } from "../../message/address.ts";
import type { Problem } from "../../message/local-response.ts";
import { compileMatch, type Matchable, type Matcher } from "../../message/match.ts";
import { compileScope, type Scoped } from "../../message/scope.ts";
import { compileShortlist } from "../../message/shortlist.ts";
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
  | { action: "Deny"; field: string; ban: BanTerms | undefined; refusal?: Problem }
  /** It depends on who the client is. */
  | { action: "Authenticate"; field: string; ban: BanTerms | undefined; realm: Realm }
  /** It depends on the host's address, as only a proxy's rules can. */
  | { action: "Resolve" };

/** `ambiguous`: the path can be read as lying behind either of two different logins. */
export type Judged = Ruling | "ambiguous";

/** The user that a request's credentials have proved to be, in each realm that has asked. */
export type Proofs = ReadonlyMap<Realm, string>;

export interface Known {
  proofs: Proofs;
  addresses?: readonly Address[];
}

export interface AccessRules {
  judge(visit: Visit, known?: Known): Judged;
  /** Whether the same URL is open to that other client, however its path is read. */
  allowsOther(visit: Visit, other: Pick<Matchable, "client" | "headers">): boolean;
  banIds: Set<string>;
}

/** What a site's mode makes of its rules. */
export interface Stance {
  unmatched: Ruling;
  /** The last word on a request that the rule would let in. */
  letIn(rule: AccessRule, field: string): (addresses: Known["addresses"]) => Ruling;
}

export const ALLOW: Ruling = { action: "Allow" };
export const NO_PROOFS: Proofs = new Map();
const RESOLVE: Ruling = { action: "Resolve" };
const NOTHING: Known = { proofs: NO_PROOFS };
const OPEN: Stance = { unmatched: ALLOW, letIn: () => () => ALLOW };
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

/** Gives undefined for a request that the rule is not for. */
type CompiledRule = (request: Scoped, known: Known) => Ruling | undefined;

function banOf(rule: AccessRule): BanTerms | undefined {
  if (!rule.ban || rule.action === "Allow") return undefined;
  return {
    id: hash("sha1", JSON.stringify(rule), "base64"),
    durationMs: durationMs(rule.ban.duration),
    after: rule.ban.after ?? DEFAULT_OFFENCES[rule.action],
    withinMs: durationMs(rule.ban.within),
  };
}

function compileRule(rule: AccessRule, field: string, secrets: Secrets, stance: Stance): CompiledRule {
  const covers = compileScope(rule);
  const ban = banOf(rule);
  const realm = rule.basicAuth && realmOf(rule.basicAuth, secrets, field);
  const logIn: Ruling | undefined = realm && { action: "Authenticate", field, ban, realm };
  const denial: Ruling = { action: "Deny", field, ban };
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
  const rulesFor = compileShortlist(
    rules,
    settings.map(({ match }) => match?.paths),
  );

  function first(request: Scoped, known: Known): Ruling {
    for (const rule of rulesFor(request.path)) {
      const ruling = rule(request, known);
      if (ruling) return ruling;
    }
    return stance.unmatched;
  }

  return {
    banIds: new Set(settings.flatMap((rule) => banOf(rule)?.id ?? [])),
    allowsOther: (visit, other) =>
      visit.readings().every((reading) => first({ ...reading, ...other }, NOTHING) === ALLOW),
    judge(visit, known = NOTHING) {
      if (visit.unusualPath === undefined || rules.length === 0) return first(visit, known);
      // Nobody knows here how the origin reads such a path, so the strictest ruling of any reading holds.
      const rulings = [...new Set(visit.readings().map((reading) => first(reading, known)))];
      const all = (wanted: Ruling["action"]): Ruling[] => rulings.filter(({ action }) => action === wanted);
      const [denial, logins, lookUps] = [all("Deny")[0], all("Authenticate"), all("Resolve")];
      if (denial || logins.length > 1) return denial ?? "ambiguous";
      return logins[0] ?? (lookUps.includes(RESOLVE) ? RESOLVE : (lookUps[0] ?? ALLOW));
    },
  };
}
