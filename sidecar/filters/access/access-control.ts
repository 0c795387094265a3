import type { Logger } from "pino";
import type { SiteSettings } from "../../../crds/cache-site.ts";
import type { RenderedSecrets } from "../../../crds/rendered.ts";
import { compileNetworks } from "../../http/address.ts";
import type { ClientRequest } from "../../http/client-request.ts";
import type { RequestFilter } from "../../http/filter.ts";
import type { Problem } from "../../http/local-response.ts";
import type { Context, PreparedChange } from "../../runtime/component.ts";
import { authorize } from "./authorize.ts";
import { type BanRule, Bans } from "./bans.ts";
import { denyRules, rejectBanned } from "./deny.ts";
import { Logins } from "./logins.ts";
import { type AccessResult, type AccessRules, type AuthenticatedUsers, compileAccess } from "./rules.ts";

/** What Forward mode adds to the access rules, which there also depend on the addresses of the request's host. */
export interface ProxyAccess {
  rules: AccessRules;
  /** Resolves the host if it must, and pins the addresses that the rules allow. It never gives Resolve. */
  evaluate(request: ClientRequest, users: AuthenticatedUsers): AccessResult | Promise<AccessResult>;
  /** Pins the addresses of an internal request, if they are known without a look-up. */
  pinKnownAddresses(request: ClientRequest): void;
  /** A proxy's way of asking for credentials. */
  challenge(request: ClientRequest, refusal: Problem): Problem;
}

/** One configuration of access control, with the state that outlives it. */
export interface AccessContext {
  rules: AccessRules;
  proxy: ProxyAccess | undefined;
  bans: Bans;
  logins: Logins;
  /** Counts an offence against a rule, and bans the client once it has earned that. */
  countOffence(request: ClientRequest, rule: { field: string; ban: BanRule | undefined }): void;
}

export interface AccessFilters {
  bans: RequestFilter | undefined;
  denyRules: RequestFilter | undefined;
  authorize: RequestFilter | undefined;
}

/** Decides who gets in. It keeps bans and checked passwords from one configuration to the next. */
export class AccessControl {
  readonly bans: Bans;
  readonly #logins = new Logins();
  readonly #log: Logger;

  constructor({ clock, log }: Context) {
    this.bans = new Bans(clock);
    this.#log = log;
  }

  prepare(
    { access = [], trustedProxies = [] }: Pick<SiteSettings, "access" | "trustedProxies">,
    secrets: RenderedSecrets["values"],
    proxy: ProxyAccess | undefined,
  ): PreparedChange & { filters: AccessFilters } {
    const rules = proxy?.rules ?? compileAccess(access, secrets);
    const hasRules = proxy !== undefined || access.length > 0;
    const isTrustedProxy = compileNetworks(trustedProxies);
    const context: AccessContext = {
      rules,
      proxy,
      bans: this.bans,
      logins: this.#logins,
      countOffence: ({ client }, { field, ban }) => {
        // Banning a trusted proxy would ban all of its clients.
        if (!ban || isTrustedProxy(client) || !this.bans.recordOffence(client, ban)) return;
        this.#log.info({ client: client.text, rule: field }, "a client is banned");
      },
    };
    return {
      filters: {
        bans: rules.banIds.size > 0 ? rejectBanned(this.bans) : undefined,
        denyRules: hasRules ? denyRules(context) : undefined,
        authorize: hasRules ? authorize(context) : undefined,
      },
      commit: () => this.bans.keepOnly(rules.banIds),
    };
  }

  close(): Promise<void> {
    return this.#logins.close();
  }
}
