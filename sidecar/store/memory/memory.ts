import { EventEmitter } from "node:events";
import type { Clock } from "../../runtime/clock.ts";
import { type StoreLimits, UNCONFIGURED } from "../limits.ts";
import type { Entry } from "../store.ts";
import { MemoryBudget } from "./budget.ts";
import { newestFirst, type Resident, residentOf } from "./resident.ts";

export type RemovalReason = "evicted" | "unused" | "variant-limit" | "replaced" | "deleted";

const NONE: readonly Entry[] = Object.freeze([]);
/** A Map throws beyond 2^24 slots, and those of deleted keys count until it is rebuilt. */
const MAX_ENTRIES = 8_000_000;
const SWEEP_ENTRIES = 256;

/** The memory tier: entries by key, within a budget. */
export class MemoryTier extends EventEmitter<{ removed: [Resident, RemovalReason] }> {
  readonly budget = new MemoryBudget((resident) => this.remove(resident, "evicted"));
  entries = 0;
  readonly removals: Record<RemovalReason, number> = {
    evicted: 0,
    unused: 0,
    "variant-limit": 0,
    replaced: 0,
    deleted: 0,
  };

  /** A list is replaced and never changed, so a caller may walk one while it stores and deletes. */
  readonly #byKey = new Map<string, readonly Entry[]>();
  readonly #clock: Clock;
  #limits = UNCONFIGURED;
  /** How many entries have a time to be removed at. With none, a look-up does not read the clock. */
  #expiring = 0;
  #sweep: Iterator<Resident, void> | undefined;

  constructor(clock: Clock) {
    super();
    this.#clock = clock;
  }

  configure(limits: StoreLimits): void {
    this.#limits = limits;
    this.budget.configure(limits);
  }

  variants(key: string): readonly Entry[] {
    const entries = this.#byKey.get(key);
    if (entries === undefined) return NONE;
    if (this.#expiring === 0) return entries;
    const nowMs = this.#clock.nowMs();
    let kept = entries;
    for (let i = 0; i < entries.length; i++) {
      const resident = residentOf(entries[i]!)!;
      if (resident.removeAtMs > nowMs) continue;
      this.remove(resident, "unused");
      kept = this.#byKey.get(key) ?? NONE;
    }
    return kept;
  }

  find(key: string, variant: string): Resident | undefined {
    const entry = this.#byKey.get(key)?.find((other) => other.variant === variant);
    return entry && residentOf(entry);
  }

  touch(resident: Resident, nowMs: number, unusedMs: number): void {
    if (unusedMs !== resident.unusedMs) {
      this.#expiring += Number(unusedMs !== Infinity) - Number(resident.unusedMs !== Infinity);
      resident.unusedMs = unusedMs;
    }
    resident.usedAtMs = nowMs;
    this.budget.touch(resident);
  }

  /** The key must have no entry of this variant. */
  admit(resident: Resident): boolean {
    const { entry } = resident;
    if (this.entries >= MAX_ENTRIES && !this.budget.evictOne()) return false;
    if (!this.budget.makeRoom(resident.bytes)) return false;
    this.#makeWayAmongVariants(entry.key);
    const others = this.#byKey.get(entry.key) ?? NONE;
    const newer = others.filter((other) => newestFirst(other, entry) < 0);
    this.#byKey.set(entry.key, others.length === 0 ? [entry] : others.toSpliced(newer.length, 0, entry));
    this.entries++;
    if (resident.unusedMs !== Infinity) this.#expiring++;
    this.budget.add(resident);
    return true;
  }

  remove(resident: Resident, why: RemovalReason): void {
    const { entry } = resident;
    const entries = this.#byKey.get(entry.key)!;
    if (entries.length === 1) this.#byKey.delete(entry.key);
    else this.#byKey.set(entry.key, entries.toSpliced(entries.indexOf(entry), 1));
    this.entries--;
    if (resident.unusedMs !== Infinity) this.#expiring--;
    this.budget.remove(resident);
    this.removals[why]++;
    this.emit("removed", resident, why);
  }

  /** Looks at the next few entries, removing those that went unused and naming those that still may. */
  sweep(survived: (resident: Resident) => void): void {
    this.#sweep = this.#expiring === 0 ? undefined : (this.#sweep ?? this.residents());
    const nowMs = this.#clock.nowMs();
    for (let turn = 0; turn < SWEEP_ENTRIES && this.#sweep; turn++) {
      const { value: resident } = this.#sweep.next();
      if (!resident) this.#sweep = undefined;
      else if (resident.removeAtMs <= nowMs) this.remove(resident, "unused");
      else if (resident.unusedMs !== Infinity) survived(resident);
    }
  }

  /** Safe to walk while the tier changes. */
  *residents(): Generator<Resident, void> {
    for (const entries of this.#byKey.values()) {
      for (const entry of entries) {
        const resident = residentOf(entry)!;
        if (resident.stored) yield resident;
      }
    }
  }

  /** The keys as they stand now, roughly the most used first. */
  keysByUse(): Set<string> {
    const byMagnitude = Array.from({ length: 33 }, (): string[] => []);
    for (const { uses, entry } of this.residents()) byMagnitude[Math.clz32(uses)]!.push(entry.key);
    return new Set(byMagnitude.flatMap((keys) => keys.reverse()));
  }

  #makeWayAmongVariants(key: string): void {
    const entries = this.#byKey.get(key) ?? NONE;
    const excess = entries.length + 1 - this.#limits.maxVariants;
    if (excess <= 0) return;
    const byUse = entries.map((entry) => residentOf(entry)!).reverse();
    byUse.sort((a, b) => a.usedAtMs - b.usedAtMs);
    for (const resident of byUse.slice(0, excess)) this.remove(resident, "variant-limit");
  }
}
