import { intake } from "../../runtime/intake.ts";
import { ShortLivedMap } from "../../runtime/node/short-lived-map.ts";
import { createGdsf, createLfuda } from "../eviction/greedy-dual.ts";
import { createLru } from "../eviction/lru.ts";
import type { EvictionPolicy } from "../eviction/policy.ts";
import { createS3Fifo } from "../eviction/s3-fifo.ts";
import { type StoreLimits, UNCONFIGURED } from "../limits.ts";
import type { Entry, Reservation } from "../store.ts";
import { type Resident, residentOf } from "./resident.ts";

const POLICIES = { S3FIFO: createS3Fifo, LRU: createLru, GDSF: createGdsf, LFUDA: createLfuda };
const EVICTIONS_PER_TURN = 256;
/** Keeps the count a small integer, which V8 does not box. */
const MAX_USES = 2 ** 30 - 1;

/** Accounts for every byte of `store.memory`, and evicts to stay within it. */
export class MemoryBudget {
  /** Entries that may be evicted. */
  evictableBytes = 0;
  /** Entries and bodies that readers or the disk's writer hold. */
  pinnedBytes = 0;
  /** Bodies on their way in. */
  reservedBytes = 0;
  /** The disk's index. */
  indexBytes = 0;
  /** Kept empty because the process is near its limit. */
  withheldBytes = 0;
  /** Set while it is near its limit though no more can be withheld. */
  exhausted = false;

  #limits = UNCONFIGURED;
  #policy: EvictionPolicy = POLICIES[UNCONFIGURED.eviction]();
  /** Entries may share a body, and it counts once however many read it. */
  readonly #readers = new ShortLivedMap<Buffer, number>();
  readonly #evict: (resident: Resident) => void;
  #collector: NodeJS.Immediate | undefined;

  /** `evict` must end in a call of {@link remove}. */
  constructor(evict: (resident: Resident) => void) {
    this.#evict = evict;
  }

  get usedBytes(): number {
    return this.evictableBytes + this.pinnedBytes + this.reservedBytes + this.indexBytes + this.withheldBytes;
  }

  get capacityBytes(): number {
    return this.#limits.memoryBytes;
  }

  configure(limits: StoreLimits): void {
    if (limits.eviction !== this.#limits.eviction) {
      const next = POLICIES[limits.eviction]();
      for (let resident; (resident = this.#policy.victim());) {
        this.#policy.remove(resident);
        next.add(resident);
      }
      this.#policy = next;
    }
    this.#limits = limits;
    this.#collectSoon();
  }

  /** Evicts until `bytes` more fit. Evicts nothing if they never would. */
  makeRoom(bytes: number): boolean {
    // The governor may withhold in this call, which evicts nothing at once.
    intake.note(bytes);
    const { memoryBytes } = this.#limits;
    if (this.usedBytes - this.evictableBytes + bytes > memoryBytes) return false;
    // What a lowered budget leaves in excess is for the background, so that no one request pays for it all.
    const ceiling = Math.max(memoryBytes, this.usedBytes);
    while (this.usedBytes + bytes > ceiling) if (!this.evictOne()) return false;
    return true;
  }

  evictOne(): boolean {
    const victim = this.#policy.victim();
    if (victim) this.#evict(victim);
    return victim !== undefined;
  }

  add(resident: Resident): void {
    resident.stored = true;
    this.#count(resident);
    this.#collectSoon();
  }

  remove(resident: Resident): void {
    this.#discount(resident);
    resident.stored = false;
  }

  touch(resident: Resident): void {
    if (resident.uses < MAX_USES) resident.uses++;
    if (resident.pins === 0) this.#policy.touch(resident);
  }

  pin(entry: Entry): () => void {
    const { body } = entry;
    const resident = residentOf(entry);
    let pinned = true;
    this.#changePins(body, resident, 1);
    return () => {
      if (pinned) this.#changePins(body, resident, -1);
      pinned = false;
    };
  }

  reserve(): Reservation {
    let held = 0;
    return {
      grow: (bytes) => {
        if (!this.makeRoom(bytes)) return false;
        held += bytes;
        this.reservedBytes += bytes;
        this.#collectSoon();
        return true;
      },
      release: () => {
        this.reservedBytes -= held;
        held = 0;
      },
    };
  }

  setIndexBytes(bytes: number): void {
    this.makeRoom(bytes - this.indexBytes);
    this.indexBytes = bytes;
    this.#collectSoon();
  }

  withhold(bytes: number): void {
    this.withheldBytes = bytes;
    this.#collectSoon();
  }

  close(): void {
    clearImmediate(this.#collector);
  }

  #changePins(body: Buffer, resident: Resident | undefined, by: 1 | -1): void {
    const before = this.#readers.get(body) ?? 0;
    if (before + by === 0) this.#readers.delete(body);
    else this.#readers.set(body, before + by);
    if (before === 0 || before + by === 0) this.pinnedBytes += by * body.length;
    if (resident?.stored) this.#discount(resident);
    if (resident) resident.pins += by;
    if (resident?.stored) this.#count(resident);
    this.#collectSoon();
  }

  #count(resident: Resident): void {
    if (resident.pins > 0) {
      this.pinnedBytes += resident.bytes - resident.entry.body.length;
    } else {
      this.evictableBytes += resident.bytes;
      this.#policy.add(resident);
    }
  }

  #discount(resident: Resident): void {
    if (resident.pins > 0) {
      this.pinnedBytes -= resident.bytes - resident.entry.body.length;
    } else {
      this.evictableBytes -= resident.bytes;
      this.#policy.remove(resident);
    }
  }

  #collectSoon(): void {
    if (this.#collector || this.usedBytes <= this.#limits.memoryBytes * this.#limits.high) return;
    this.#collector = setImmediate(() => this.#collect());
  }

  #collect(): void {
    this.#collector = undefined;
    for (let turn = 0; turn < EVICTIONS_PER_TURN; turn++) {
      if (this.usedBytes <= this.#limits.memoryBytes * this.#limits.low || !this.evictOne()) return;
    }
    this.#collector ??= setImmediate(() => this.#collect());
  }
}
