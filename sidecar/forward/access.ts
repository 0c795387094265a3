import type { Bundle, SiteConfig } from "../../crds/rendered.ts";
import type { ForwardSettings } from "../../crds/site/forward.ts";
import type { ProxyAccess } from "../filters/access/access-control.ts";
import {
  type AccessDecision,
  type AccessResult,
  ALLOW,
  type AuthenticatedUsers,
  compileAccess,
} from "../filters/access/rules.ts";
import type { Address } from "../http/address.ts";
import type { ClientRequest } from "../http/client-request.ts";
import type { Problem } from "../http/local-response.ts";
import { isPurge, type Request } from "../http/request.ts";
import { compilePorts, portOf } from "../http/scope.ts";
import { type DnsCache, literalAddressesOf } from "./dns-cache.ts";
import { interceptingListeners } from "./identify.ts";
import { isLoopback, unwrapNat64 } from "./internal.ts";
import { compileReachable, networksNamedBy, pinnedDestinationOf } from "./pinning.ts";
import { asProxyChallenge, CANNOT_LOG_IN, CLOSED_PORT, INTERNAL_DESTINATION } from "./refusals.ts";

export interface ProxyAccessDependencies {
  dns: DnsCache;
  /** Whether the request goes only to parents, whatever the host's address is. They resolve it for themselves. */
  isNeverDirect(request: Request): boolean;
  /** The admin listener accepts purges from loopback with no token, so no rule may open the way to it. */
  adminPorts: ReadonlySet<number>;
}

const deny = (field: string, refusal?: Problem): AccessDecision => ({ action: "Deny", field, ban: undefined, refusal });
const UNMATCHED = deny("Forward mode, where no rule of spec.access matches,");
const OWN_ADMIN = deny("The replica, whose own admin listener this is,", CLOSED_PORT);
const NEEDS_ADDRESSES: AccessDecision = { action: "Resolve" };
/** The actions, from the most permissive to the least. */
const ACTIONS = ["Allow", "Authenticate", "Deny"];

const actionOf = (result: AccessResult): AccessDecision["action"] => (result === "ambiguous" ? "Deny" : result.action);

/**
 * A proxy's access rules. They are evaluated for each address of the host, and the allowed addresses are pinned to the
 * request. Nothing else is dialled, so DNS rebinding gains nothing.
 */
export function compileProxyAccess(
  { config: { site }, secrets }: Bundle<SiteConfig>,
  settings: ForwardSettings,
  { dns, isNeverDirect, adminPorts }: ProxyAccessDependencies,
): Omit<ProxyAccess, "pinKnownAddresses"> {
  const rules = site.access ?? [];
  const access = compileAccess(rules, secrets.values, {
    unmatched: UNMATCHED,
    decideAllowed(rule, field) {
      const reaches = compileReachable(settings, networksNamedBy(rule));
      const refusal = deny(`${field}, which does not name this internal address in match.to,`, INTERNAL_DESTINATION);
      return (addresses) => (!addresses ? NEEDS_ADDRESSES : addresses.every(reaches) ? ALLOW : refusal);
    },
  });
  const [tunnels, fetches] = (["connectPorts", "httpPorts"] as const).map((key) => ({
    opens: compilePorts(settings[key]),
    refusal: deny(`spec.forward.${key}`, CLOSED_PORT),
  }));
  const intercepting = interceptingListeners(site);

  function evaluateAddresses(request: ClientRequest, users: AuthenticatedUsers, addresses: Address[]): AccessResult {
    const resultFor = (some: Address[]): AccessResult =>
      access.evaluate(request, { users, addresses: some.map(unwrapNat64) });
    const isAdmin = (address: Address): boolean => isLoopback(address) && adminPorts.has(portOf(request));
    const results = addresses.map((address) => (isAdmin(address) ? OWN_ADMIN : resultFor([address])));
    if (results.length === 0) results.push(resultFor([]));
    request.destination = pinnedDestinationOf(addresses.filter((_, index) => results[index] === ALLOW));
    return results.reduce((a, b) => (ACTIONS.indexOf(actionOf(b)) < ACTIONS.indexOf(actionOf(a)) ? b : a));
  }

  /** A request that can be denied without its address causes no look-up, which would leak the name through DNS. */
  function evaluate(request: ClientRequest, users: AuthenticatedUsers): AccessResult | Promise<AccessResult> {
    // A purge goes nowhere and has rules of its own, so only a Deny rule stops it.
    if (isPurge(request.method)) {
      const result = access.evaluate(request, { users, addresses: [] });
      return result === UNMATCHED ? ALLOW : result;
    }
    const early = access.evaluate(request, { users });
    if (actionOf(early) === "Deny") return early;
    const ports = (request.method === "CONNECT" ? tunnels : fetches)!;
    if (!ports.opens(portOf(request))) return ports.refusal;
    if (actionOf(early) !== "Resolve") return early;
    const found =
      early === NEEDS_ADDRESSES && isNeverDirect(request)
        ? (literalAddressesOf(request.host) ?? [])
        : dns.resolve(request.host);
    if (Array.isArray(found)) return evaluateAddresses(request, users, found);
    return found.then((addresses) => evaluateAddresses(request, users, addresses));
  }

  return {
    rules: access,
    evaluate,
    challenge: (request, refusal) =>
      intercepting.has(request.raw.connection.listener.name) ? CANNOT_LOG_IN : asProxyChallenge(refusal),
  };
}
