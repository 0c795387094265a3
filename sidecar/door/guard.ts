import type { Logger } from "pino";
import type { Fields } from "../message/fields.ts";
import type { Problem } from "../message/local-response.ts";
import type { Context } from "../part.ts";
import { Bans } from "./access/bans.ts";
import { type Login, Logins } from "./access/logins.ts";
import type { Ruling } from "./access/rules.ts";
import { isPurge } from "./identify.ts";
import { chargeRequest } from "./rates/rate-limits.ts";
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
import type { Visit } from "./visit.ts";

/** Undefined lets the request in. */
export type Verdict = Problem | undefined;

const withoutCredentials = (headers: Fields): Fields => headers.without(["authorization"]);

/** A purge by tag needs no host, so a purge's own rules judge that. */
function judgeHost({ served, method }: Visit): Verdict {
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

  /** Waits only for a password that it has not seen before. */
  admit(rules: Rulebook, visit: Visit, nowMs: number): Verdict | Promise<Verdict> {
    const ban = this.#judgeBan(visit);
    if (ban) return ban;
    // Before the host, since scanners seldom know it.
    const ruling = rules.access.judge(visit);
    if (ruling === "ambiguous") return AMBIGUOUS_PATH;
    if (ruling.action === "Deny") return this.#offend(rules, visit, ruling, DENIED);
    const waitMs = rules.rateLimits.size > 0 ? chargeRequest(rules.rateLimits.values(), visit, nowMs) : 0;
    if (waitMs > 0) return rateLimited(waitMs);
    // The redirect comes first, so that no browser is asked for a password over plain HTTP.
    const elsewhere = judgeHost(visit) ?? rules.redirect(visit);
    if (elsewhere || ruling.action === "Allow") return elsewhere;

    const login = this.#logins.judge(ruling.realm.users, visit.headers.get("authorization"), visit.client);
    if (!(login instanceof Promise)) return this.#judgeLogin(rules, visit, ruling, login);
    // Guesses that were sent together must not outlive the ban that the first of them earn.
    return login.then((later) => this.#judgeBan(visit) ?? this.#judgeLogin(rules, visit, ruling, later));
  }

  /** As {@link admit}, but it counts nothing, and checks no password: it would be a way to guess them unseen. */
  foresee(rules: Rulebook, visit: Visit, skipAccess: boolean): Verdict {
    const elsewhere = judgeHost(visit) ?? rules.redirect(visit);
    if (skipAccess) return elsewhere;
    const ban = this.#judgeBan(visit);
    const ruling = rules.access.judge(visit);
    if (ban || ruling === "ambiguous") return ban ?? AMBIGUOUS_PATH;
    if (ruling.action === "Allow") return elsewhere;
    if (ruling.action === "Deny") return { ...DENIED, message: `${ruling.field} denies the request.` };
    const message = `${ruling.field} asks for a name and a password.`;
    return elsewhere ?? { ...unauthenticated("missing", ruling.realm.challenge), message };
  }

  close(): Promise<void> {
    return this.#logins.close();
  }

  #judgeBan({ client }: Visit): Verdict {
    const remainingMs = this.bans.remainingMs(client);
    return remainingMs > 0 ? banned(remainingMs) : undefined;
  }

  #judgeLogin(rules: Rulebook, visit: Visit, ruling: Ruling & { action: "Authenticate" }, login: Login): Verdict {
    const { challenge, forwardsCredentials } = ruling.realm;
    if (login.is === "right") {
      visit.user = login.user;
      if (!forwardsCredentials) visit.edit(withoutCredentials);
      return undefined;
    }
    if (login.is === "busy") return TOO_MANY_LOGINS;
    const refusal = unauthenticated(login.is, challenge);
    return login.is === "wrong" ? this.#offend(rules, visit, ruling, refusal) : refusal;
  }

  #offend(
    rules: Rulebook,
    { client }: Visit,
    { ban, field }: Exclude<Ruling, { action: "Allow" }>,
    refusal: Problem,
  ): Problem {
    // A proxy that has named no client stands for all of its clients.
    if (ban && !rules.isProxy(client) && this.bans.offend(client, ban)) {
      this.#log.info({ client: client.text, rule: field }, "a client is banned");
    }
    return refusal;
  }
}
