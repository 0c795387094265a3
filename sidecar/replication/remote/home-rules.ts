import type { SiteSettings } from "../../../crds/cache-site.ts";
import { admitFragment, type Admitted } from "../../filters/fragment.ts";
import { Guard } from "../../filters/guard.ts";
import { compileIdentify } from "../../filters/identify/identify.ts";
import { rawRequestOf } from "../../filters/identify/synthetic-request.ts";
import { compileRulebook, editRequest, editResponse, type Rulebook, turnAway } from "../../filters/rulebook.ts";
import { ClientRequest } from "../../http/client-request.ts";
import type { Fields } from "../../http/fields.ts";
import { type Problem, problemResponse } from "../../http/local-response.ts";
import type { Handler } from "../../http/request.ts";
import type { Response } from "../../http/response.ts";
import type { Context, PreparedChange } from "../../runtime/component.ts";
import type { HomeConfig } from "../home-config.ts";
import { HomeUrlMapping } from "./url-mapping.ts";

const NO_TERMS: Problem = {
  status: 503,
  reason: "no-terms",
  message: "This site copies another, and does not have that site's rules yet.",
  proxyError: "proxy_configuration_error",
  headers: { "Retry-After": 5 },
};

const NO_PORTS = new Map<number, number>();

/** Goes on at once where it can, so that a hit costs no promise. */
function then<From, To>(value: From | Promise<From>, next: (value: From) => To | Promise<To>): To | Promise<To> {
  return value instanceof Promise ? value.then(next) : next(value);
}

/** What a remote does with a request that its own door has let in: it treats it as its home would. */
export class HomeRules {
  readonly #context: Context;
  readonly #handler: Handler;
  readonly #guard: Guard;
  /** With none, no client can be told from one whom the home keeps out, so all are turned away. */
  #current:
    | { alias: HomeUrlMapping; rules: Rulebook; asHome: (url: string, headers: Fields) => ClientRequest | undefined }
    | undefined;

  constructor(context: Context, handler: Handler) {
    [this.#context, this.#handler, this.#guard] = [context, handler, new Guard(context)];
  }

  get isOpen(): boolean {
    return this.#current !== undefined;
  }

  prepare(terms: HomeConfig | undefined, site: SiteSettings): PreparedChange {
    const { replicaOf, trustedProxies } = site;
    if (!terms) return { commit: () => this.shut() };
    const alias = new HomeUrlMapping(replicaOf!.pathPrefix, terms);
    const rules = compileRulebook({ ...terms.rules, trustedProxies }, terms.secrets, this.#current?.rules);
    const { identify } = compileIdentify({ ...site, hosts: terms.rules.hosts }, () => NO_PORTS);
    const asHome = (url: string, headers: Fields): ClientRequest | undefined => {
      const visit = identify(rawRequestOf({ method: "GET", url, headers }, site.listeners, NO_PORTS));
      return visit instanceof ClientRequest && visit.served
        ? visit.movedTo(visit.target, terms.ports[visit.scheme])
        : undefined;
    };
    return {
      commit: () => {
        this.#current = { alias, rules, asHome };
        this.#guard.bans.keepOnly(rules.access.banIds);
      },
    };
  }

  shut(): void {
    this.#current = undefined;
  }

  serve(outer: ClientRequest): Response | Promise<Response> {
    if (!this.#current) return problemResponse(NO_TERMS);
    const { alias, rules } = this.#current;
    const inner = alias.toHome(outer);
    if (!(inner instanceof ClientRequest)) return turnAway(inner);
    const sendOff = (answer: Response): Response => {
      const response = editResponse(rules, inner, answer);
      outer.user ??= inner.user;
      if (alias.prefix === "" && inner.host === outer.host) return response;
      return { ...response, headers: alias.fromHome(response.headers, outer, inner) };
    };
    return then(this.#guard.admit(rules, inner, this.#context.clock.steadyMs()), (verdict) =>
      then(verdict ? turnAway(verdict) : this.#handler(editRequest(rules, inner)), sendOff),
    );
  }

  /** What the cache would be handed, or why the request would be turned away. It leaves no trace. */
  rehearse(outer: ClientRequest, skipAccess: boolean): ClientRequest | Problem {
    if (!this.#current) return NO_TERMS;
    const { alias, rules } = this.#current;
    const inner = alias.toHome(outer);
    if (!(inner instanceof ClientRequest)) return inner;
    const refusal = this.#guard.foresee(rules, inner, skipAccess);
    return refusal ? { ...refusal, message: `At the home: ${refusal.message}` } : editRequest(rules, inner);
  }

  /** A GET of one of the home's URLs that is no client's. Undefined if the home does not serve it. */
  requestFor(url: string, headers: Fields): ClientRequest | undefined {
    const visit = this.#current?.asHome(url, headers);
    return visit && editRequest(this.#current!.rules, visit);
  }

  /** A fragment passes this site's door and then the home's rules, as its page did. */
  async admitFragment(
    target: string,
    door: (target: string) => Promise<Admitted | Problem>,
  ): Promise<Admitted | Problem> {
    if (!this.#current) return NO_TERMS;
    const { alias, rules } = this.#current;
    const outer = await door(alias.prefix + target);
    if (!("visit" in outer)) return outer;
    const inner = alias.toHome(outer.visit);
    const admitted = inner instanceof ClientRequest ? await admitFragment(this.#guard, rules, inner) : inner;
    return "visit" in admitted ? { ...admitted, isOpen: admitted.isOpen && outer.isOpen } : admitted;
  }

  close(): Promise<void> {
    return this.#guard.close();
  }
}
