import { isIP } from "node:net";
import ipaddr from "ipaddr.js";
import { portRangeBounds, type PortRanges } from "../../../crds/fields/proxy-match.ts";
import { ImportError } from "../report.ts";

/** Of ports, or of addresses: IPv4 first, and IPv6 after it on the same line of numbers. */
export type Interval = [first: bigint, last: bigint];

const IPV4 = { start: 0n, bits: 32 };
const IPV6 = { start: 1n << 32n, bits: 128 };
export const ALL_IPV4: Interval = [0n, IPV6.start - 1n];
export const ALL_IPV6: Interval = [IPV6.start, IPV6.start + (1n << 128n) - 1n];
export const ALL_ADDRESSES: Interval = [0n, ALL_IPV6[1]];

/** Sorted, with none that touch. */
function united(ranges: Interval[]): Interval[] {
  const result: Interval[] = [];
  for (const [first, last] of ranges.toSorted(([a], [b]) => Number(a - b))) {
    const open = result.at(-1);
    if (!open || first > open[1] + 1n) result.push([first, last]);
    else if (last > open[1]) open[1] = last;
  }
  return result;
}

function gaps(ranges: Interval[]): Interval[] {
  const edges = [-1n, ...united(ranges).flat(), ALL_ADDRESSES[1] + 1n];
  const all = edges.flatMap((edge, index): Interval[] => (index % 2 ? [] : [[edge + 1n, edges[index + 1]! - 1n]]));
  return all.filter(([first, last]) => first <= last);
}

export const without = (ranges: Interval[], others: Interval[]): Interval[] => gaps([...gaps(ranges), ...others]);
export const shared = (ranges: Interval[], others: Interval[]): Interval[] => without(ranges, gaps(others));

function addressOf(text: string): { value: bigint; start: bigint; bits: number } {
  const family = text.includes("%") ? 0 : isIP(text);
  if (family === 0) throw new ImportError(`${text.slice(0, 64)} is not an IP address`);
  const bytes = Buffer.from(ipaddr.parse(text).toByteArray());
  return { value: BigInt(`0x${bytes.toString("hex")}`), ...(family === 4 ? IPV4 : IPV6) };
}

/** Reads `a`, `a/bits`, `a/dotted.mask`, `a-b` and `a-b/mask`. */
export function addressRange(text: string): Interval {
  const [, from = text, to = from, mask] = /^([^-/]+)(?:-([^-/]+))?(?:\/([^/]+))?$/.exec(text) ?? [];
  const [first, last] = [addressOf(from), addressOf(to)];
  let hostBits = 0n;
  if (mask !== undefined && /^\d+$/.test(mask) && Number(mask) <= first.bits) {
    hostBits = (1n << BigInt(first.bits - Number(mask))) - 1n;
  } else if (mask !== undefined)
    hostBits = isIP(mask) === 4 && first.bits === 32 ? ALL_IPV4[1] - addressOf(mask).value : 2n;
  if ((hostBits & (hostBits + 1n)) !== 0n) throw new ImportError(`the mask of ${text.slice(0, 100)} is not a prefix`);
  if (first.bits !== last.bits || first.value > last.value) throw new ImportError(`${text} is not a rising range`);
  const [low, high] = [first.value & ~hostBits, last.value | hostBits];
  const isMapped = low >> 32n === 0xffffn && high >> 32n === 0xffffn;
  return isMapped ? [low & ALL_IPV4[1], high & ALL_IPV4[1]] : [first.start + low, first.start + high];
}

/** As few CIDR blocks as hold exactly these addresses. */
export function networksOf(ranges: Interval[]): string[] {
  const networks: string[] = [];
  for (const [{ start, bits }, family] of [[IPV4, ALL_IPV4] as const, [IPV6, ALL_IPV6] as const]) {
    for (const [first, last] of shared(ranges, [family])) {
      for (let at = first - start; at <= last - start;) {
        let free = 0;
        while (free < bits && at % (2n << BigInt(free)) === 0n && at + (2n << BigInt(free)) - 1n <= last - start)
          free++;
        const address = ipaddr.fromByteArray([...Buffer.from(at.toString(16).padStart(bits / 4, "0"), "hex")]);
        networks.push(free === 0 ? address.toString() : `${address.toString()}/${bits - free}`);
        at += 1n << BigInt(free);
      }
    }
  }
  return networks;
}

export function portRange(range: string | number): Interval {
  return portRangeBounds(range).map(BigInt) as Interval;
}

export function portsOf(ranges: Interval[]): PortRanges {
  return shared(ranges, [[1n, 65_535n]]).map(([first, last]) => (first === last ? Number(first) : `${first}-${last}`));
}
