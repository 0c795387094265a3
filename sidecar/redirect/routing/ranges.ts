// Written by hand because no library holds a million prefixes in a few buffers that can move between threads.
import type { Address } from "../../http/address.ts";

export type AddressBits = Pick<Address, "family" | "words">;

/** One family's whole address space, cut into runs that each have one value. Neighbours differ; 0 is "none". */
export interface Ranges {
  /** The first address of each run, ascending: one word each for IPv4, four for IPv6. */
  starts: Uint32Array<ArrayBuffer>;
  values: Uint32Array<ArrayBuffer>;
}
export type NetworkMap = Record<4 | 6, Ranges>;

/** The index of the run that holds the address. */
export function findRange({ starts, values }: Ranges, words: readonly number[]): number {
  const width = words.length;
  let low = 0;
  let high = values.length - 1;
  while (low < high) {
    const middle = (low + high + 1) >>> 1;
    let i = 0;
    while (i < width - 1 && starts[middle * width + i] === words[i]! >>> 0) i++;
    if (starts[middle * width + i]! <= words[i]! >>> 0) low = middle;
    else high = middle - 1;
  }
  return low;
}

export function lookUpAddress(map: NetworkMap, { family, words }: AddressBits): number {
  return map[family].values[findRange(map[family], words)]!;
}

/** How many leading bits two addresses share. */
export function sharedBits(
  a: ArrayLike<number>,
  aAt: number,
  b: ArrayLike<number>,
  bAt: number,
  width: number,
): number {
  for (let i = 0; i < width; i++) {
    const difference = a[aAt + i]! ^ b[bAt + i]!;
    if (difference !== 0) return 32 * i + Math.clz32(difference);
  }
  return 32 * width;
}

function bitsBeforeFinalZeros(words: Uint32Array, at: number, width: number): number {
  for (let i = width - 1; i >= 0; i--) {
    const word = words[at + i]!;
    if (word !== 0) return 32 * i + Math.clz32(word & -word) + 1;
  }
  return 0;
}

/** The length of the widest network around the address that lies wholly in its run. */
export function subnetScopeOf({ starts, values }: Ranges, index: number, words: readonly number[]): number {
  const width = words.length;
  const at = index * width;
  const pastStart = Math.min(sharedBits(words, 0, starts, at, width) + 1, bitsBeforeFinalZeros(starts, at, width));
  const shortOfNext = index + 1 < values.length ? sharedBits(words, 0, starts, at + width, width) + 1 : 0;
  return Math.max(pastStart, shortOfNext);
}
