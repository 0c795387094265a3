import type { SiteSettings } from "../../../crds/cache-site.ts";
import { admitFragment, type Admitted } from "../../door/fragment.ts";
import { Guard } from "../../door/guard.ts";
import { compileIdentify } from "../../door/identify.ts";
import { arrivalOf } from "../../door/rehearse.ts";
import { compileRulebook, editRequest, editResponse, turnAway, type Rulebook } from "../../door/rulebook.ts";
import { Visit } from "../../door/visit.ts";
import type { Fields } from "../../message/fields.ts";
import { problemResponse, type Problem } from "../../message/local-response.ts";
import type { Handler } from "../../message/request.ts";
import type { Response } from "../../message/response.ts";
import type { Change, Context } from "../../part.ts";
import type { Terms } from "../terms.ts";
import { Alias } from "./alias.ts";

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
export class Front {
  readonly #context: Context;
  readonly #handler: Handler;
  readonly #guard: Guard;
  /** With none, no client can be told from one whom the home keeps out, so all are turned away. */
  #current: { alias: Alias; rules: Rulebook; asHome: (url: string, headers: Fields) => Visit | undefined } | undefined;

  constructor(context: Context, handler: Handler) {
    [this.#context, this.#handler, this.#guard] = [context, handler, new Guard(context)];
  }

  get isOpen(): boolean {
    return this.#current !== undefined;
  }

  prepare(terms: Terms | undefined, site: SiteSettings): Change {
    const { replicaOf, trustedProxies } = site;
    if (!terms) return { commit: () => this.shut() };
    const alias = new Alias(replicaOf!.pathPrefix, terms);
    const rules = compileRulebook({ ...terms.rules, trustedProxies }, terms.secrets, this.#current?.rules);
    const { identify } = compileIdentify({ ...site, hosts: terms.rules.hosts }, () => NO_PORTS);
    const asHome = (url: string, headers: Fields): Visit | undefined => {
      const visit = identify(arrivalOf({ method: "GET", url, headers }, site.listeners, NO_PORTS));
      return visit instanceof Visit && visit.served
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

  serve(outer: Visit): Response | Promise<Response> {
    if (!this.#current) return problemResponse(NO_TERMS);
    const { alias, rules } = this.#current;
    const inner = alias.inward(outer);
    if (!(inner instanceof Visit)) return turnAway(inner);
    const sendOff = (answer: Response): Response => {
      const response = editResponse(rules, inner, answer);
      outer.user ??= inner.user;
      if (alias.prefix === "" && inner.host === outer.host) return response;
      return { ...response, headers: alias.outward(response.headers, outer, inner) };
    };
    return then(this.#guard.admit(rules, inner, this.#context.clock.steadyMs()), (verdict) =>
      then(verdict ? turnAway(verdict) : this.#handler(editRequest(rules, inner)), sendOff),
    );
  }

  /** What the cache would be handed, or why the request would be turned away. It leaves no trace. */
  rehearse(outer: Visit, skipAccess: boolean): Visit | Problem {
    if (!this.#current) return NO_TERMS;
    const { alias, rules } = this.#current;
    const inner = alias.inward(outer);
    if (!(inner instanceof Visit)) return inner;
    const refusal = this.#guard.foresee(rules, inner, skipAccess);
    return refusal ? { ...refusal, message: `At the home: ${refusal.message}` } : editRequest(rules, inner);
  }

  /** A GET of one of the home's URLs that is no client's. Undefined if the home does not serve it. */
  requestFor(url: string, headers: Fields): Visit | undefined {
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
    const inner = alias.inward(outer.visit);
    const admitted = inner instanceof Visit ? await admitFragment(this.#guard, rules, inner) : inner;
    return "visit" in admitted ? { ...admitted, isOpen: admitted.isOpen && outer.isOpen } : admitted;
  }

  close(): Promise<void> {
    return this.#guard.close();
  }
}
