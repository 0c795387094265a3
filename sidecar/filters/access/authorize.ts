import type { ClientRequest, HeaderEdit } from "../../http/client-request.ts";
import type { Admitted, RequestFilter } from "../../http/filter.ts";
import type { Problem } from "../../http/local-response.ts";
import { AMBIGUOUS_PATH, DENIED, TOO_MANY_LOGINS, unauthenticated } from "../refusals.ts";
import type { AccessContext } from "./access-control.ts";
import { banProblem, deny } from "./deny.ts";
import type { LoginResult } from "./logins.ts";
import { type AccessDecision, type AccessResult, type AuthenticatedUsers, NO_USERS } from "./rules.ts";

type LoginRule = Extract<AccessDecision, { action: "Authenticate" }>;

const withoutCredentials: HeaderEdit = (headers) => headers.without(["authorization"]);

/**
 * Evaluates the access rules to the end: again after each login that they ask for, and in Forward mode against the
 * addresses of the host. It waits only for a password or a host that it has not seen before.
 */
export function authorize(context: AccessContext): RequestFilter {
  const { rules, proxy, bans, logins } = context;

  function evaluate(request: ClientRequest, users: AuthenticatedUsers): Admitted | Promise<Admitted> {
    const decision = proxy ? proxy.evaluate(request, users) : rules.evaluate(request, { users });
    if (decision instanceof Promise) return decision.then((later) => enforce(request, users, later));
    return enforce(request, users, decision);
  }

  function enforce(
    request: ClientRequest,
    users: AuthenticatedUsers,
    decision: AccessResult,
  ): Admitted | Promise<Admitted> {
    if (decision === "ambiguous") return AMBIGUOUS_PATH;
    if (decision.action === "Resolve") return DENIED;
    if (decision.action === "Deny") return deny(context, request, decision);
    if (decision.action === "Authenticate") return logIn(request, users, decision);
    // Proxy-Authorization ends at this hop in any case.
    if (!proxy && users.keys().some((realm) => !realm.forwardsCredentials)) request.editHeaders(withoutCredentials);
    return request;
  }

  function logIn(request: ClientRequest, users: AuthenticatedUsers, rule: LoginRule): Admitted | Promise<Admitted> {
    // A dry run checks no password, or it would be a way to guess passwords without being banned.
    if (request.purpose === "dry-run") {
      return { ...challenge(request, rule, "missing"), message: `${rule.field} asks for a name and a password.` };
    }
    const credentials = request.headers.get(proxy ? "proxy-authorization" : "authorization");
    const login = logins.verify(rule.realm.users, credentials, request.client);
    if (!(login instanceof Promise)) return afterLogin(request, users, rule, login);
    // Guesses that were sent together must not outlive the ban that the first of them earn.
    return login.then((later) => banProblem(bans, request) ?? afterLogin(request, users, rule, later));
  }

  function afterLogin(
    request: ClientRequest,
    users: AuthenticatedUsers,
    rule: LoginRule,
    login: LoginResult,
  ): Admitted | Promise<Admitted> {
    if (login.is === "right") {
      request.user = login.user;
      request.isPublic = false;
      return evaluate(request, new Map(users).set(rule.realm, login.user));
    }
    if (login.is === "busy") return TOO_MANY_LOGINS;
    // This counts for a subrequest too, or a page would be a way to guess passwords without being banned.
    if (login.is === "wrong") context.countOffence(request, rule);
    return challenge(request, rule, login.is);
  }

  function challenge(request: ClientRequest, { realm }: LoginRule, fault: "missing" | "wrong"): Problem {
    const refusal = unauthenticated(fault, realm.challenge);
    return proxy ? proxy.challenge(request, refusal) : refusal;
  }

  return (request) => {
    if (request.isAllowedOutright) return request;
    if (request.purpose !== "internal") return evaluate(request, NO_USERS);
    proxy?.pinKnownAddresses(request);
    return request;
  };
}
