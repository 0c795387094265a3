import { isIP } from "node:net";
import ipaddr from "ipaddr.js";

/** An IP address. An IPv4-mapped IPv6 address is its IPv4 address, so the two always compare alike. */
export interface Address {
  readonly family: 4 | 6;
  /** The canonical spelling. */
  readonly text: string;
  /** Signed 32-bit words, most significant first: one for IPv4, four for IPv6. */
  readonly words: readonly number[];
}

/** Undefined unless the text is a plain literal. A zone (`%eth0`) is dropped. */
export function parseAddress(text: string): Address | undefined {
  const family = isIP(text);
  if (family === 4) {
    return { family, text, words: [text.split(".").reduce((word, byte) => (word << 8) | Number(byte), 0)] };
  }
  if (family === 0) return undefined;
  // ipaddr.js takes the deprecated `::a.b.c.d` for a mapped address, which it is not.
  const parsed = ipaddr.IPv6.parse(text.replace(/%.*/, "").replace(/^::(?=\d+\.)/, "0::"));
  if (parsed.isIPv4MappedAddress()) return parseAddress(parsed.toIPv4Address().toString());
  const words = [0, 2, 4, 6].map((i) => (parsed.parts[i]! << 16) | parsed.parts[i + 1]!);
  return { family: 6, text: parsed.toRFC5952String(), words };
}

/** Names the network of that many bits that holds the address. Equal networks give equal values. */
export function networkOf({ family, words }: Address, bits: number): number | string {
  const masked = (word: number, kept: number): number =>
    kept <= 0 ? 0 : kept >= 32 ? word : word & (-1 << (32 - kept));
  return family === 4 ? masked(words[0]!, bits) : words.map((word, i) => masked(word, bits - 32 * i)).join();
}

/** Tests addresses against networks that the schema has accepted, with one look-up for each distinct length. */
export function compileNetworks(networks: readonly string[]): (address: Address) => boolean {
  const byLength = { 4: new Map<number, Set<number | string>>(), 6: new Map<number, Set<number | string>>() };
  for (const network of networks) {
    const [text = "", length] = network.split("/");
    const written = text.includes(":") ? 128 : 32;
    let address = parseAddress(text)!;
    let bits = length === undefined ? written : Number(length);
    if (address.family === 4 && written === 128) {
      if (bits >= 96) bits -= 96;
      else address = { family: 6, text, words: [0, 0, 0xffff, address.words[0]!] };
    }
    const lengths = byLength[address.family];
    lengths.set(bits, (lengths.get(bits) ?? new Set()).add(networkOf(address, bits)));
  }
  const [ipv4, ipv6] = [byLength[4], byLength[6]].map((lengths) =>
    Array.from(lengths, ([bits, members]) => ({ bits, members })),
  );
  return (address) => {
    for (const { bits, members } of (address.family === 4 ? ipv4 : ipv6)!) {
      if (members.has(networkOf(address, bits))) return true;
    }
    return false;
  };
}

/** `address:port`, with brackets around IPv6. */
export function formatEndpoint(address: string, port: number): string {
  return address.includes(":") ? `[${address}]:${port}` : `${address}:${port}`;
}
