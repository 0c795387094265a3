import { type Graph, LinkSet } from "./graph.ts";
import { type Prefix, PrefixList } from "./prefix-list.ts";
import type { NetworkMap } from "./ranges.ts";

/** A routing table as buffers, which a worker thread can transfer without a copy. */
export interface TableData {
  /** Maps an address to its system, which is an index in `asns`. */
  networks: NetworkMap;
  graph: Graph;
  /** The AS number of each system. Index 0 stands for an unknown one. */
  asns: Uint32Array<ArrayBuffer>;
  prefixes: number;
  links: number;
}

/** In a path, stands for an AS set: its members are in no order, so nothing is adjacent across it. */
export const AS_SET_GAP = 0;

/** Each is over ten times what the Internet has. */
const LIMITS = { prefixes: 16_000_000, links: 8_000_000, "autonomous systems": 2_000_000 };

function checkLimit(what: keyof typeof LIMITS, count: number): void {
  if (count > LIMITS[what]) throw new Error(`the table would have more than ${LIMITS[what]} ${what}`);
}

/** Gathers what the readers find in all sources. */
export class TableBuilder {
  readonly #prefixes = new PrefixList();
  readonly #links = new LinkSet();
  readonly #systems = new Map<number, number>([[0, 0]]);
  /** How many prefixes and links the readers have given, repeats included. */
  recordCount = 0;

  #system(asn: number): number {
    let system = this.#systems.get(asn);
    if (system === undefined) {
      system = this.#systems.size;
      checkLimit("autonomous systems", system);
      this.#systems.set(asn, system);
    }
    return system;
  }

  prefix(prefix: Prefix, asn: number): void {
    this.recordCount++;
    // A default route tells where one router sends the rest, not where any client is.
    if (prefix.bits === 0 || asn === 0) return;
    this.#prefixes.add(prefix, this.#system(asn));
    checkLimit("prefixes", this.#prefixes.size);
  }

  link(a: number, b: number): void {
    this.recordCount++;
    if (a === AS_SET_GAP || b === AS_SET_GAP || a === b) return;
    this.#links.add(this.#system(a), this.#system(b));
    checkLimit("links", this.#links.size);
  }

  finish(): TableData {
    if (this.#prefixes.size === 0) {
      throw new Error("no source ties a prefix to an autonomous system; add a pfx2as file or a BGP dump");
    }
    return {
      networks: this.#prefixes.flatten(),
      graph: this.#links.toGraph(this.#systems.size),
      asns: Uint32Array.from(this.#systems.keys()),
      prefixes: this.#prefixes.size,
      links: this.#links.size,
    };
  }
}

/** Collects a dump's AS paths, grouped by prefix. A prefix's origin AS is the best path's, or else the commonest. */
export class PathCollector {
  readonly #table: TableBuilder;
  readonly #votes = new Map<number, number>();
  #prefix: Prefix | undefined;

  constructor(table: TableBuilder) {
    this.#table = table;
  }

  add(prefix: Prefix, path: readonly number[], isBest = false): void {
    const last = this.#prefix;
    if (last !== prefix && !(last?.bits === prefix.bits && String(last.words) === String(prefix.words))) this.flush();
    this.#prefix = prefix;
    for (let i = 1; i < path.length; i++) this.#table.link(path[i - 1]!, path[i]!);
    // A path that ends in a set belongs to the system that aggregated it.
    const origin = path.findLast((asn) => asn !== AS_SET_GAP);
    if (origin !== undefined) this.#votes.set(origin, isBest ? Infinity : (this.#votes.get(origin) ?? 0) + 1);
  }

  flush(): void {
    let origin = 0;
    for (const [asn, votes] of this.#votes) if (votes > (this.#votes.get(origin) ?? 0)) origin = asn;
    if (this.#prefix) this.#table.prefix(this.#prefix, origin);
    this.#prefix = undefined;
    this.#votes.clear();
  }
}

/** Takes a file piece by piece. Either method throws if the file is not sound. */
export interface RoutingFileReader<Piece> {
  write(piece: Piece): void;
  end(): void;
}
