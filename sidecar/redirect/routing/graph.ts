import { WordList } from "./word-list.ts";

/** Undirected. The neighbours of node `n` are `neighbours[offsets[n]]` up to `neighbours[offsets[n + 1]]`. */
export interface Graph {
  offsets: Uint32Array<ArrayBuffer>;
  neighbours: Uint32Array<ArrayBuffer>;
}

export const UNREACHABLE = 255;

/** Distinct links. A full dump names each one hundreds of times, and a `Set` of pairs takes five times the memory. */
export class LinkSet {
  /** The two ends of each link, the lower first. */
  readonly #ends = new WordList();
  /** An open-addressed table of links, counted from 1. */
  #slots = new Uint32Array(1024);

  get size(): number {
    return this.#ends.length / 2;
  }

  #slotOf(low: number, high: number): number {
    const ends = this.#ends.words;
    const mask = this.#slots.length - 1;
    let slot = Math.imul(Math.imul(low, 0x85ebca6b) ^ high, 0x9e3779b1) >>> Math.clz32(mask);
    for (let link = this.#slots[slot]!; link !== 0; link = this.#slots[slot]!) {
      if (ends[2 * link - 2] === low && ends[2 * link - 1] === high) break;
      slot = (slot + 1) & mask;
    }
    return slot;
  }

  add(a: number, b: number): void {
    if (a === b) return;
    if (a > b) return this.add(b, a);
    const slot = this.#slotOf(a, b);
    if (this.#slots[slot] !== 0) return;
    this.#ends.push(a);
    this.#ends.push(b);
    this.#slots[slot] = this.size;
    if (this.size * 2 <= this.#slots.length) return;
    this.#slots = new Uint32Array(this.#slots.length * 2);
    const ends = this.#ends.words;
    for (let link = 1; link <= this.size; link++) {
      this.#slots[this.#slotOf(ends[2 * link - 2]!, ends[2 * link - 1]!)] = link;
    }
  }

  toGraph(nodes: number): Graph {
    const ends = this.#ends.words.subarray(0, this.#ends.length);
    const offsets = new Uint32Array(nodes + 1);
    for (const node of ends) offsets[node]!++;
    for (let node = 1; node <= nodes; node++) offsets[node]! += offsets[node - 1]!;
    const neighbours = new Uint32Array(ends.length);
    for (let i = 0; i < ends.length; i++) neighbours[--offsets[ends[i]!]!] = ends[i ^ 1]!;
    return { offsets, neighbours };
  }
}

/** The fewest links from one node to each of the others. */
export function hopsFrom({ offsets, neighbours }: Graph, start: number): Uint8Array {
  const hops = new Uint8Array(offsets.length - 1).fill(UNREACHABLE);
  const queue = new Uint32Array(hops.length);
  hops[start] = 0;
  queue[0] = start;
  for (let head = 0, tail = 1; head < tail; head++) {
    const node = queue[head]!;
    for (let i = offsets[node]!; i < offsets[node + 1]!; i++) {
      const next = neighbours[i]!;
      if (hops[next] !== UNREACHABLE) continue;
      hops[next] = Math.min(hops[node]! + 1, UNREACHABLE - 1);
      queue[tail++] = next;
    }
  }
  return hops;
}
