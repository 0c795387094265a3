import { parseAddress } from "../../http/address.ts";
import { type AddressBits, type NetworkMap, type Ranges, sharedBits } from "./ranges.ts";
import { WordList } from "./word-list.ts";

export interface Prefix extends AddressBits {
  readonly bits: number;
}

/** Undefined unless the address is a literal and the length fits it. Absent length: that one address. */
export function parsePrefix(text: string, length: string | undefined): Prefix | undefined {
  const address = parseAddress(text);
  if (address === undefined) return undefined;
  const written = text.includes(":") ? 128 : 32;
  const bits = length === undefined ? written : Number(length);
  if (!(bits <= written)) return undefined;
  const { family, words } = address;
  if (family === 6 || written === 32) return { family, words, bits };
  return bits >= 96 ? { family, words, bits: bits - 96 } : { family: 6, words: [0, 0, 0xffff, words[0]!], bits };
}

/** Prefixes of one family, in any order. */
class FamilyList {
  readonly #width: number;
  readonly #addresses = new WordList();
  readonly #lengths = new WordList();
  readonly #values = new WordList();

  constructor(width: number) {
    this.#width = width;
  }

  add({ words, bits }: Prefix, value: number): void {
    for (let i = 0; i < this.#width; i++) {
      const kept = bits - 32 * i;
      this.#addresses.push(kept <= 0 ? 0 : kept >= 32 ? words[i]! : words[i]! & (-1 << (32 - kept)));
    }
    this.#lengths.push(bits);
    this.#values.push(value);
  }

  /** By address, then length, then age. A radix sort, so that the time is linear. */
  #sorted(): Uint32Array {
    const count = this.#values.length;
    let order = new Uint32Array(count).map((_, i) => i);
    let spare = new Uint32Array(count);
    const pass = (keys: Uint32Array, stride: number, at: number, shift: number): void => {
      const next = new Uint32Array(2049);
      for (let i = 0; i < count; i++) next[((keys[i * stride + at]! >>> shift) & 2047) + 1]!++;
      for (let digit = 1; digit < 2048; digit++) next[digit]! += next[digit - 1]!;
      for (let i = 0; i < count; i++) spare[next[(keys[order[i]! * stride + at]! >>> shift) & 2047]!++] = order[i]!;
      [order, spare] = [spare, order];
    };
    pass(this.#lengths.words, 1, 0, 0);
    for (let word = this.#width - 1; word >= 0; word--) {
      for (const shift of [0, 11, 22]) pass(this.#addresses.words, this.#width, word, shift);
    }
    return order;
  }

  flatten(): Ranges {
    const width = this.#width;
    const [addresses, lengths, given] = [this.#addresses.words, this.#lengths.words, this.#values.words];
    const starts = new WordList();
    const values = new WordList();
    const begin = (from: Uint32Array, at: number, value: number): void => {
      if (values.length > 0 && sharedBits(from, at, starts.words, starts.length - width, width) === 32 * width) {
        values.length--;
        starts.length -= width;
      }
      if (values.length > 0 && values.words[values.length - 1] === value) return;
      for (let i = 0; i < width; i++) starts.push(from[at + i]!);
      values.push(value);
    };

    /** The prefixes that hold the address reached so far, widest first. */
    const open: number[] = [];
    const after = new Uint32Array(width);
    const close = (): void => {
      const prefix = open.pop()!;
      const lastBit = lengths[prefix]! - 1;
      let carry = 2 ** (31 - (lastBit & 31));
      for (let i = width - 1; i >= 0; i--) {
        const word = addresses[prefix * width + i]!;
        const reached = i <= lastBit >> 5;
        after[i] = reached ? word + carry : word;
        if (reached) carry = word + carry > 0xffffffff ? 1 : 0;
      }
      // A carry that is left means that the prefix runs to the end of the address space.
      if (carry === 0) begin(after, 0, open.length > 0 ? given[open.at(-1)!]! : 0);
    };
    const holds = (outer: number, inner: number): boolean =>
      sharedBits(addresses, outer * width, addresses, inner * width, width) >= lengths[outer]!;

    begin(after, 0, 0);
    for (const prefix of this.#sorted()) {
      while (open.length > 0 && !holds(open.at(-1)!, prefix)) close();
      begin(addresses, prefix * width, given[prefix]!);
      open.push(prefix);
    }
    while (open.length > 0) close();
    return { starts: starts.take(), values: values.take() };
  }
}

/** Gathers prefixes for a longest-prefix match. Of two equal prefixes, the later wins. */
export class PrefixList {
  readonly #families = { 4: new FamilyList(1), 6: new FamilyList(4) };
  size = 0;

  add(prefix: Prefix, value: number): void {
    this.#families[prefix.family].add(prefix, value);
    this.size++;
  }

  flatten(): NetworkMap {
    return { 4: this.#families[4].flatten(), 6: this.#families[6].flatten() };
  }
}

/** Maps an address to the position, counted from 1, of its most specific network. Of two equal ones, the first wins. */
export function mapNetworks(networks: readonly string[]): NetworkMap {
  const list = new PrefixList();
  for (let i = networks.length; i > 0; i--) {
    const [text = "", length] = networks[i - 1]!.split("/");
    list.add(parsePrefix(text, length)!, i);
  }
  return list.flatten();
}
