import { usesMatchKey } from "../../crds/fields/proxy-match.ts";
import type { AccessRule } from "../../crds/site/access.ts";
import type { ForwardSettings } from "../../crds/site/forward.ts";
import { type Address, compileNetworks } from "../http/address.ts";
import type { ClientRequest } from "../http/client-request.ts";
import type { PinnedDestination, Request } from "../http/request.ts";
import { type DnsCache, literalAddressesOf } from "./dns-cache.ts";
import { isInternalAddress, unwrapNat64 } from "./internal.ts";

/** The networks that a rule opens. A name among `hosts` opens none: whoever controls it can point it anywhere. */
export function networksNamedBy({ action, match }: AccessRule): string[] {
  if (action === "Deny") return [];
  const hosts = (match?.hosts ?? []).flatMap((host) => literalAddressesOf(host.toLowerCase()) ?? []);
  return [...(match?.to ?? []), ...hosts.map(({ text }) => text)];
}

/** Tests whether an address is public, is listed in `treatAsPublic`, or lies in one of the networks. */
export function compileReachable(
  { treatAsPublic = [] }: ForwardSettings,
  networks: string[],
): (to: Address) => boolean {
  const isNamed = compileNetworks([...treatAsPublic, ...networks]);
  return (address) => !isInternalAddress(address) || isNamed(address);
}

export function pinnedDestinationOf(addresses: Address[]): PinnedDestination {
  return {
    addresses: addresses.map(({ text }) => text),
    isInternal: addresses.some((address) => isInternalAddress(unwrapNat64(address))),
  };
}

/** Chooses the addresses for the site's own requests, for which no access rule is evaluated. */
export interface AddressPinning {
  /** Pins the host's addresses that any rule would let a client reach, if they are known without a look-up. */
  pinKnown(request: ClientRequest): void;
  /** The same, with a look-up if one is needed. */
  pin(request: ClientRequest): Promise<void>;
  /** The addresses for a request that has none pinned. */
  publicAddressesOf(host: string): Promise<string[]>;
}

export function compileAddressPinning(
  rules: AccessRule[],
  settings: ForwardSettings,
  dns: DnsCache,
  isNeverDirect: (request: Request) => boolean,
): AddressPinning {
  const isPublic = compileReachable(settings, []);
  const anyRuleReaches = compileReachable(settings, rules.flatMap(networksNamedBy));
  const needsAddresses = rules.some((rule) => usesMatchKey("to", rule));
  const needsLookUp = (request: ClientRequest): boolean => needsAddresses || !isNeverDirect(request);

  function pin(request: ClientRequest, found: Address[] | undefined): void {
    request.destination = found && pinnedDestinationOf(found.filter((to) => anyRuleReaches(unwrapNat64(to))));
  }

  return {
    pinKnown: (request) =>
      pin(request, needsLookUp(request) ? dns.peek(request.host) : literalAddressesOf(request.host)),
    pin: async (request) =>
      pin(request, needsLookUp(request) ? await dns.resolve(request.host) : literalAddressesOf(request.host)),
    publicAddressesOf: async (host) =>
      (await dns.resolve(host)).filter((to) => isPublic(unwrapNat64(to))).map(({ text }) => text),
  };
}
