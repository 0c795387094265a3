import type { Entry } from "../store.ts";
import { footprintOf } from "./footprint.ts";

/** What the store knows about an entry that is in memory, once was, or is passing through from the disk. */
export class Resident {
  readonly entry: Entry;
  readonly bytes: number;
  /** Tells this entry from others that had its key and variant. It survives a trip to the disk. */
  readonly generation: number;
  stored = false;
  /** Readers and the disk's writer. While there are any, eviction would free nothing, so the policy does not see it. */
  pins = 0;
  /** The fill counts as one. */
  uses = 0;
  usedAtMs: number;
  unusedMs: number;

  // These four belong to the eviction policy.
  older: Resident | undefined = undefined;
  newer: Resident | undefined = undefined;
  position = 0;
  rank = 0;

  constructor(entry: Entry, use: { generation: number; usedAtMs: number; unusedMs: number }) {
    this.entry = entry;
    this.bytes = footprintOf(entry);
    this.generation = use.generation;
    this.usedAtMs = use.usedAtMs;
    this.unusedMs = use.unusedMs;
    ResidentSlot.set(entry, this);
  }

  get removeAtMs(): number {
    return this.usedAtMs + this.unusedMs;
  }
}

/** The order of a key's entries. */
export function newestFirst(a: Entry, b: Entry): number {
  return b.receivedAtMs - a.receivedAtMs || residentOf(b)!.generation - residentOf(a)!.generation;
}

/** A constructor that returns its argument makes a subclass put its private fields on that argument. */
const Adopter = function (target: object) {
  return target;
} as unknown as new (target: object) => object;

/** A WeakMap from entry to Resident in effect, at the cost of one field and with no work for the garbage collector. */
class ResidentSlot extends Adopter {
  #resident: Resident | undefined;

  static set(entry: Entry, resident: Resident): void {
    (#resident in entry ? entry : new ResidentSlot(entry)).#resident = resident;
  }

  static get(entry: Entry): Resident | undefined {
    return #resident in entry ? entry.#resident : undefined;
  }
}

/** Undefined for an entry that was never stored. */
export const residentOf = ResidentSlot.get;
