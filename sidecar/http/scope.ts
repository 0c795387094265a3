import { portRangeBounds, type PortRanges, type ProxyMatch, type RuleScope } from "../../crds/fields/proxy-match.ts";
import { type Address, compileNetworks } from "./address.ts";
import { compileGlobs, compileMatch, type Matchable } from "./match.ts";
import type { Request } from "./request.ts";

export type ScopedRequest = Matchable & Pick<Request, "scheme" | "authority">;

/** Facts that take a DNS look-up or a login to learn. Undefined: not known yet. Empty: there is none. */
export interface ScopeFacts {
  addresses: readonly Address[] | undefined;
  user: string | undefined;
}

/** Gives whether the request matches, or the name of the unknown fact on which that depends. */
type ScopeMatcher = (request: ScopedRequest, facts: ScopeFacts) => boolean | keyof ScopeFacts;

/** The port in a request's URL. */
export function portOf({ scheme, host, authority }: Pick<ScopedRequest, "scheme" | "host" | "authority">): number {
  return authority.length > host.length ? Number(authority.slice(host.length + 1)) : scheme === "http" ? 80 : 443;
}

export function compilePorts(ranges: PortRanges): (port: number) => boolean {
  const bounds = ranges.map(portRangeBounds);
  return (port) => bounds.some(([first, last]) => first <= port && port <= last);
}

function compileProxyMatch({ to, toPorts, users, ...match }: ProxyMatch = {}): ScopeMatcher {
  const matches = compileMatch(match);
  if (!to && !toPorts && !users) return matches;
  const [hasPort, hasAddress] = [toPorts && compilePorts(toPorts), to && compileNetworks(to)];
  const hasUser = users && compileGlobs(users.map((name) => name.normalize()));
  return (request, { addresses, user }) => {
    if (!matches(request) || hasPort?.(portOf(request)) === false) return false;
    if (hasUser && user !== undefined && (user === "" || !hasUser(user))) return false;
    if (hasAddress && !addresses) return "addresses";
    if (hasAddress && !addresses!.some(hasAddress)) return false;
    return hasUser && user === undefined ? "user" : true;
  };
}

/** The matcher names a fact only when the known ones do not decide the result. */
export function compileScope({ match, except }: RuleScope): ScopeMatcher {
  const covers = compileProxyMatch(match);
  if (!except) return covers;
  const exceptions = except.map((one) => compileProxyMatch(one));
  return (request, facts) => {
    let result = covers(request, facts);
    for (const excepts of exceptions) {
      if (result === false) break;
      const isExcepted = excepts(request, facts);
      if (isExcepted === true) result = false;
      else if (isExcepted !== false && result !== "addresses") result = isExcepted;
    }
    return result;
  };
}
