import type { Logger } from "pino";
import type { ClientRequest } from "../http/client-request.ts";
import type { Fields } from "../http/fields.ts";
import type { Problem } from "../http/local-response.ts";
import type { Context } from "../runtime/component.ts";
import { Bans } from "./access/bans.ts";
import { type LoginResult, Logins } from "./access/logins.ts";
import { type AccessDecision, type AccessResult, type AuthenticatedUsers, NO_USERS } from "./access/rules.ts";
import { isPurge } from "./identify/identify.ts";
import { chargeRequest } from "./rate-limits/rate-limits.ts";
import {
  AMBIGUOUS_PATH,
  banned,
  DENIED,
  rateLimited,
  TOO_MANY_LOGINS,
  unauthenticated,
  UNKNOWN_HOST,
} from "./refusals.ts";
import type { Rulebook } from "./rulebook.ts";

/** Undefined lets the request in. */
export type Verdict = Problem | undefined;

type LogIn = Extract<AccessDecision, { action: "Authenticate" }>;

/** One request on its way through the access rules. */
interface Hearing {
  rules: Rulebook;
  visit: ClientRequest;
  proofs: AuthenticatedUsers;
  /** Whether being denied counts towards a ban. */
  countsDenial: boolean;
}

function challenge({ proxy }: Rulebook, visit: ClientRequest, { realm }: LogIn, fault: "missing" | "wrong"): Problem {
  const refusal = unauthenticated(fault, realm.challenge);
  return proxy ? proxy.challenge(visit, refusal) : refusal;
}

const withoutCredentials = (headers: Fields): Fields => headers.without(["authorization"]);

/** A purge by tag needs no host, so a purge's own rules judge that. */
function judgeHost({ served, method }: ClientRequest): Verdict {
  return served || isPurge(method) ? undefined : UNKNOWN_HOST;
}

/** Decides who gets in. It remembers bans and logins from one configuration to the next. */
export class Guard {
  readonly bans: Bans;
  readonly #logins = new Logins();
  readonly #log: Logger;

  constructor({ clock, log }: Context) {
    this.bans = new Bans(clock);
    this.#log = log;
  }

  /** Waits only for a password, or a proxy for a host's address, that it has not seen before. */
  admit(rules: Rulebook, visit: ClientRequest, nowMs: number): Verdict | Promise<Verdict> {
    const ban = this.#judgeBan(visit);
    if (ban) return ban;
    // Before the host, since scanners seldom know it.
    const ruling = rules.access.evaluate(visit);
    if (ruling === "ambiguous") return AMBIGUOUS_PATH;
    if (ruling.action === "Deny" && !rules.proxy) return this.#offend(rules, visit, ruling, DENIED);
    const waitMs = rules.rateLimits.size > 0 ? chargeRequest(rules.rateLimits.values(), visit, nowMs) : 0;
    if (waitMs > 0) return rateLimited(waitMs);
    // The redirect comes first, so that no browser is asked for a password over plain HTTP.
    const elsewhere = judgeHost(visit) ?? rules.redirect(visit);
    if (elsewhere || (ruling.action === "Allow" && !rules.proxy)) return elsewhere;
    return this.#settle({ rules, visit, proofs: NO_USERS, countsDenial: true });
  }

  /** As {@link admit}, for a request that a page makes. Its client is not charged or banned for what the page includes. */
  async admitFragment(rules: Rulebook, visit: ClientRequest): Promise<Verdict> {
    // A wrong password does count, or a page would be a way to guess them unseen.
    return this.#settle({ rules, visit, proofs: NO_USERS, countsDenial: false });
  }

  /** As {@link admit}, but it counts nothing, and checks no password: it would be a way to guess them unseen. */
  foresee(rules: Rulebook, visit: ClientRequest, skipAccess: boolean): Verdict {
    const elsewhere = judgeHost(visit) ?? rules.redirect(visit);
    const ruling = rules.proxy?.foresee(visit, skipAccess) ?? rules.access.evaluate(visit);
    if (skipAccess) return elsewhere;
    const ban = this.#judgeBan(visit);
    if (ban || ruling === "ambiguous") return ban ?? AMBIGUOUS_PATH;
    if (ruling.action === "Allow") return elsewhere;
    if (ruling.action === "Resolve") return DENIED;
    if (ruling.action === "Deny")
      return { ...(ruling.refusal ?? DENIED), message: `${ruling.field} denies the request.` };
    const message = `${ruling.field} asks for a name and a password.`;
    return elsewhere ?? { ...challenge(rules, visit, ruling, "missing"), message };
  }

  close(): Promise<void> {
    return this.#logins.close();
  }

  #judgeBan({ client }: ClientRequest): Verdict {
    const remainingMs = this.bans.remainingMs(client);
    return remainingMs > 0 ? banned(remainingMs) : undefined;
  }

  /** Asks the rules, and again after each login that they ask for. */
  #settle(hearing: Hearing): Verdict | Promise<Verdict> {
    const { rules, visit, proofs } = hearing;
    const judged = rules.proxy ? rules.proxy.judge(visit, proofs) : rules.access.evaluate(visit, { proofs });
    return judged instanceof Promise
      ? judged.then((later) => this.#follow(hearing, later))
      : this.#follow(hearing, judged);
  }

  #follow(hearing: Hearing, ruling: AccessResult): Verdict | Promise<Verdict> {
    const { rules, visit, proofs } = hearing;
    if (ruling === "ambiguous") return AMBIGUOUS_PATH;
    if (ruling.action === "Resolve") return DENIED;
    if (ruling.action === "Deny") {
      const refusal = ruling.refusal ?? DENIED;
      return hearing.countsDenial ? this.#offend(rules, visit, ruling, refusal) : refusal;
    }
    if (ruling.action === "Allow") {
      // Proxy-Authorization ends at this hop in any case.
      if (!rules.proxy && proofs.keys().some((realm) => !realm.forwardsCredentials))
        visit.editHeaders(withoutCredentials);
      return undefined;
    }
    const credentials = visit.headers.get(rules.proxy ? "proxy-authorization" : "authorization");
    const login = this.#logins.judge(ruling.realm.users, credentials, visit.client);
    if (!(login instanceof Promise)) return this.#judgeLogin(hearing, ruling, login);
    // Guesses that were sent together must not outlive the ban that the first of them earn.
    return login.then((later) => this.#judgeBan(visit) ?? this.#judgeLogin(hearing, ruling, later));
  }

  #judgeLogin(hearing: Hearing, ruling: LogIn, login: LoginResult): Verdict | Promise<Verdict> {
    const { rules, visit, proofs } = hearing;
    if (login.is === "right") {
      visit.user = login.user;
      return this.#settle({ ...hearing, proofs: new Map(proofs).set(ruling.realm, login.user) });
    }
    if (login.is === "busy") return TOO_MANY_LOGINS;
    const refusal = challenge(rules, visit, ruling, login.is);
    return login.is === "wrong" ? this.#offend(rules, visit, ruling, refusal) : refusal;
  }

  #offend(
    rules: Rulebook,
    { client }: ClientRequest,
    { ban, field }: Extract<AccessDecision, { field: string }>,
    refusal: Problem,
  ): Problem {
    // A proxy that has named no client stands for all of its clients.
    if (ban && !rules.isProxy(client) && this.bans.offend(client, ban)) {
      this.#log.info({ client: client.text, rule: field }, "a client is banned");
    }
    return refusal;
  }
}
