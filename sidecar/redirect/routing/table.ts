import { LRUCache } from "lru-cache";
import type { TableData } from "./builder.ts";
import { hopsFrom } from "./graph.ts";
import { type AddressBits, lookUpAddress } from "./ranges.ts";

/** A loaded map of the Internet. A "system" is an autonomous system's index in `asns`; 0 is an unknown one. */
export class RoutingTable {
  readonly data: TableData;
  readonly #hops = new LRUCache<number, Uint8Array>({
    max: 256,
    memoMethod: (from) => hopsFrom(this.data.graph, from),
  });

  constructor(data: TableData) {
    this.data = data;
  }

  systemOf(address: AddressBits): number {
    return lookUpAddress(this.data.networks, address);
  }

  asnOf(system: number): number | undefined {
    return this.data.asns[system] || undefined;
  }

  /** The known systems of a target: the one that it states, or else those of its addresses. */
  systemsOf({ asn, addresses }: { asn?: number; addresses: readonly AddressBits[] }): number[] {
    const systems = asn === undefined ? addresses.map((one) => this.systemOf(one)) : [this.data.asns.indexOf(asn)];
    return [...new Set(systems)].filter((system) => system > 0);
  }

  /** The number of AS hops from that system to each of the others, indexed by system. */
  hopsFrom(system: number): Uint8Array {
    return this.#hops.memo(system);
  }
}
