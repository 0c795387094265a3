import { usesMatchKey } from "../../crds/fields/proxy-match.ts";
import type { Bundle, SiteConfig } from "../../crds/rendered.ts";
import type { AccessRule } from "../../crds/site/access.ts";
import type { ForwardSettings } from "../../crds/site/forward.ts";
import type { ProxyAccess } from "../filters/access/access-control.ts";
import {
  type AccessDecision,
  type AccessResult,
  ALLOW,
  type AuthenticatedUsers,
  compileAccess,
} from "../filters/access/rules.ts";
import { type Address, compileNetworks } from "../http/address.ts";
import type { ClientRequest } from "../http/client-request.ts";
import type { Problem } from "../http/local-response.ts";
import { isPurge, type PinnedDestination, type Request } from "../http/request.ts";
import { compilePorts, portOf } from "../http/scope.ts";
import { type DnsCache, literalsOf } from "./dns-cache.ts";
import { interceptingNames } from "./identify.ts";
import { isInternal, isOwn, unwrapped } from "./internal.ts";
import { asProxyChallenge, CANNOT_LOG_IN, CLOSED_PORT, INTERNAL_DESTINATION } from "./refusals.ts";

export interface ProxyAccessDependencies {
  settings: ForwardSettings;
  names: DnsCache;
  /** Whether only parents will be asked, whatever the host's address is. They resolve it for themselves. */
  isLeftToParents(request: Request): boolean;
  /** That listener takes a purge from loopback with no token, so no rule opens it. */
  adminPort(): number | undefined;
}

const deny = (field: string, refusal?: Problem): AccessDecision => ({ action: "Deny", field, ban: undefined, refusal });
const UNMATCHED = deny("Forward mode, where no rule of spec.access matches,");
const OWN_ADMIN = deny("The replica, whose own admin listener this is,", CLOSED_PORT);
const TO_DIAL: AccessDecision = { action: "Resolve" };
/** From the most open to the least. */
const ACTIONS = ["Allow", "Authenticate", "Deny"];

const actionOf = (judged: AccessResult): AccessDecision["action"] => (judged === "ambiguous" ? "Deny" : judged.action);

/** An address among `hosts` names itself. A host's name does not: whoever controls it can point it anywhere. */
function networksNamedBy({ action, match }: AccessRule): string[] {
  if (action === "Deny") return [];
  const hosts = (match?.hosts ?? []).flatMap((host) => literalsOf(host.toLowerCase()) ?? []);
  return [...(match?.to ?? []), ...hosts.map(({ text }) => text)];
}

/** Whether an address is public, or as good as public, or in one of the networks. */
export function compileReach({ treatAsPublic = [] }: ForwardSettings, networks: string[]): (to: Address) => boolean {
  const isNamed = compileNetworks([...treatAsPublic, ...networks]);
  return (address) => !isInternal(address) || isNamed(address);
}

export function destinationOf(addresses: Address[]): PinnedDestination {
  return {
    addresses: addresses.map(({ text }) => text),
    isInternal: addresses.some((address) => isInternal(unwrapped(address))),
  };
}

/**
 * Who may go where. The rules are asked about each address of the host, and those that they allow are pinned to the
 * request. Nothing else is dialled, so a name that resolves otherwise a moment later gains nothing.
 */
export function compileProxyAccess(
  { config: { site }, secrets }: Bundle<SiteConfig>,
  { settings, names, isLeftToParents, adminPort }: ProxyAccessDependencies,
): ProxyAccess & { pinAddresses(request: ClientRequest): Promise<void> } {
  const rules = site.access ?? [];
  const access = compileAccess(rules, secrets.values, {
    unmatched: UNMATCHED,
    decideAllowed(rule, field) {
      const reaches = compileReach(settings, networksNamedBy(rule));
      const refusal = deny(`${field}, which does not name this internal address in match.to,`, INTERNAL_DESTINATION);
      return (addresses) => (!addresses ? TO_DIAL : addresses.every(reaches) ? ALLOW : refusal);
    },
  });
  const anyRuleReaches = compileReach(settings, rules.flatMap(networksNamedBy));
  const [tunnels, fetches] = (["connectPorts", "httpPorts"] as const).map((key) => ({
    opens: compilePorts(settings[key]),
    refusal: deny(`spec.forward.${key}`, CLOSED_PORT),
  }));
  const intercepting = interceptingNames(site);
  const needsAddresses = rules.some((rule) => usesMatchKey("to", rule));

  function judgeEach(visit: ClientRequest, proofs: AuthenticatedUsers, addresses: Address[]): AccessResult {
    const judge = (some: Address[]): AccessResult =>
      access.evaluate(visit, { users: proofs, addresses: some.map(unwrapped) });
    const isAdmin = (address: Address): boolean => isOwn(address) && portOf(visit) === adminPort();
    const rulings = addresses.map((address) => (isAdmin(address) ? OWN_ADMIN : judge([address])));
    if (rulings.length === 0) rulings.push(judge([]));
    visit.destination = destinationOf(addresses.filter((_, index) => rulings[index] === ALLOW));
    return rulings.reduce((a, b) => (ACTIONS.indexOf(actionOf(b)) < ACTIONS.indexOf(actionOf(a)) ? b : a));
  }

  /** A request that can be refused without its address causes no look-up, which would carry its name outside. */
  function judge(visit: ClientRequest, proofs: AuthenticatedUsers): AccessResult | Promise<AccessResult> {
    // A purge goes nowhere and has rules of its own, so only a Deny rule stops it.
    if (isPurge(visit.method)) {
      const ruling = access.evaluate(visit, { users: proofs, addresses: [] });
      return ruling === UNMATCHED ? ALLOW : ruling;
    }
    const early = access.evaluate(visit, { users: proofs });
    if (actionOf(early) === "Deny") return early;
    const ports = (visit.method === "CONNECT" ? tunnels : fetches)!;
    if (!ports.opens(portOf(visit))) return ports.refusal;
    if (actionOf(early) !== "Resolve") return early;
    const found = early === TO_DIAL && isLeftToParents(visit) ? (literalsOf(visit.host) ?? []) : names.find(visit.host);
    if (Array.isArray(found)) return judgeEach(visit, proofs, found);
    return found.then((addresses) => judgeEach(visit, proofs, addresses));
  }

  /** No rule has been evaluated for an internal request, so it may go wherever any rule would let a client go. */
  function pin(request: ClientRequest, addresses: Address[] | undefined): void {
    request.destination = addresses && destinationOf(addresses.filter((address) => anyRuleReaches(unwrapped(address))));
  }
  const needsLookUp = (request: ClientRequest): boolean => needsAddresses || !isLeftToParents(request);

  return {
    rules: access,
    evaluate: judge,
    pinKnownAddresses: (request) =>
      pin(request, needsLookUp(request) ? names.recall(request.host) : literalsOf(request.host)),
    pinAddresses: async (request) =>
      pin(request, needsLookUp(request) ? await names.find(request.host) : literalsOf(request.host)),
    challenge: (request, refusal) =>
      intercepting.has(request.raw.connection.listener.name) ? CANNOT_LOG_IN : asProxyChallenge(refusal),
  };
}
