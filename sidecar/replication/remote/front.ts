import type { SiteSettings } from "../../../crds/cache-site.ts";
import { Guard } from "../../door/guard.ts";
import { compileRulebook, editRequest, editResponse, turnAway, type Rulebook } from "../../door/rulebook.ts";
import { Visit } from "../../door/visit.ts";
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
  #current: { alias: Alias; rules: Rulebook } | undefined;

  constructor(context: Context, handler: Handler) {
    [this.#context, this.#handler, this.#guard] = [context, handler, new Guard(context)];
  }

  get isOpen(): boolean {
    return this.#current !== undefined;
  }

  prepare(terms: Terms | undefined, { replicaOf, trustedProxies }: SiteSettings): Change {
    if (!terms) return { commit: () => this.shut() };
    const alias = new Alias(replicaOf!.pathPrefix, terms);
    const rules = compileRulebook({ ...terms.rules, trustedProxies }, terms.secrets, this.#current?.rules);
    return {
      commit: () => {
        this.#current = { alias, rules };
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

  close(): Promise<void> {
    return this.#guard.close();
  }
}
