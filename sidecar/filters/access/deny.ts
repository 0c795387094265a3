import { parseAddress } from "../../http/address.ts";
import type { ClientRequest } from "../../http/client-request.ts";
import { Fields } from "../../http/fields.ts";
import type { RequestFilter } from "../../http/filter.ts";
import type { Problem } from "../../http/local-response.ts";
import { AMBIGUOUS_PATH, banned, DENIED } from "../refusals.ts";
import type { AccessContext } from "./access-control.ts";
import type { Bans } from "./bans.ts";
import type { AccessDecision } from "./rules.ts";

/** A client that no rule names, for asking whether a URL is open to everybody. */
const ANONYMOUS_CLIENT = { client: parseAddress("0.0.0.0")!, headers: Fields.none };

export function banProblem(bans: Bans, { client }: ClientRequest): Problem | undefined {
  const remainingMs = bans.remainingMs(client);
  return remainingMs > 0 ? banned(remainingMs) : undefined;
}

/** Rejects a client that is banned. A subrequest's page has passed already. */
export function rejectBanned(bans: Bans): RequestFilter {
  return (request) => {
    if (request.purpose === "subrequest" || request.purpose === "internal") return request;
    return banProblem(bans, request) ?? request;
  };
}

/** The answer to a request that a rule denies. Only a client's own request counts towards a ban. */
export function deny(
  context: AccessContext,
  request: ClientRequest,
  rule: Extract<AccessDecision, { action: "Deny" }>,
): Problem {
  const problem = rule.refusal ?? DENIED;
  if (request.purpose === "client") context.countOffence(request, rule);
  return request.purpose === "dry-run" ? { ...problem, message: `${rule.field} denies the request.` } : problem;
}

/** Rejects what the access rules deny without a login or a look-up. A proxy leaves its denials to {@link authorize}. */
export function denyRules(context: AccessContext): RequestFilter {
  const { rules, proxy } = context;
  return (request) => {
    if (request.purpose === "internal") return request;
    if (request.purpose === "subrequest") request.isPublic &&= rules.allowsOther(request, ANONYMOUS_CLIENT);
    const decision = rules.evaluate(request);
    if (decision === "ambiguous") return AMBIGUOUS_PATH;
    if (proxy) return request;
    request.isAllowedOutright = decision.action === "Allow";
    return decision.action === "Deny" ? deny(context, request, decision) : request;
  };
}
