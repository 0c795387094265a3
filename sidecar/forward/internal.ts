import { type Address, compileNetworks, parseAddress } from "../http/address.ts";

/** IANA's special-purpose blocks that lead somewhere other than the Internet, and one that Azure keeps for itself. */
const isSpecial = compileNetworks([
  "0.0.0.0/8",
  "10.0.0.0/8",
  "100.64.0.0/10",
  "127.0.0.0/8",
  "168.63.129.16",
  "169.254.0.0/16",
  "172.16.0.0/12",
  "192.0.0.0/24",
  "192.168.0.0/16",
  "198.18.0.0/15",
  "224.0.0.0/3",
  // Teredo and 6to4 can wrap any IPv4 address.
  "2001::/32",
  "2002::/16",
]);
const isGlobalIPv6 = compileNetworks(["2000::/3"]);
/** A connection to one of these addresses reaches this host, and appears to come from loopback. */
export const isLoopback = compileNetworks(["0.0.0.0/8", "127.0.0.0/8", "::/127"]);
const isNat64 = compileNetworks(["64:ff9b::/96"]);

/** Unwraps a NAT64 address (RFC 6052), which DNS64 gives for every IPv4 host. Any other is returned as it is. */
export function unwrapNat64(address: Address): Address {
  if (!isNat64(address)) return address;
  return parseAddress([24, 16, 8, 0].map((shift) => (address.words[3]! >>> shift) & 0xff).join("."))!;
}

/** Whether the address is loopback, link-local, private, multicast or reserved. */
export function isInternalAddress(address: Address): boolean {
  return isSpecial(address) || (address.family === 6 && !isGlobalIPv6(address));
}
