import type { Clock } from "../../runtime/clock.ts";
import { ShortLivedMap } from "../../runtime/node/short-lived-map.ts";
import { detach } from "../memory/footprint.ts";
import type { MemoryTier } from "../memory/memory.ts";
import { newestFirst, Resident } from "../memory/resident.ts";
import type { Entry } from "../store.ts";
import { type PromotionDecision, PromotionFilter } from "./admission.ts";
import type { FileSystem } from "./files.ts";
import { bodyOffsetIn, type EntryIdentity, isIntact, parseRecord } from "./format.ts";
import type { DiskHealth } from "./health.ts";
import type { SegmentLog } from "./log.ts";
import { Row } from "./row.ts";

/** One bad sector is a miss. This many in a row are a failing disk. */
const ERRORS_IN_A_ROW = 3;
const PEEK_BYTES = 2048;

/** What the disk's reader and writer both work on. */
export interface DiskDependencies {
  files: FileSystem;
  folder: string;
  log: SegmentLog;
  health: DiskHealth;
  memory: MemoryTier;
  clock: Clock;
}

interface LoadedEntry {
  resident: Resident;
  identity: EntryIdentity;
  unpin: () => void;
}

/** Reads entries from the disk, and promotes some of them to memory. */
export class DiskReader {
  readonly reads = { hit: 0, damaged: 0, "no-room": 0, error: 0 };
  /** By key, oldest first. */
  readonly #loads = new ShortLivedMap<string, PromiseWithResolvers<readonly Entry[]>>();
  readonly #promotions: PromotionFilter;
  readonly #deps: DiskDependencies;
  #errorsInARow = 0;
  #closed = false;

  constructor(deps: DiskDependencies) {
    this.#deps = deps;
    this.#promotions = new PromotionFilter(deps.memory.budget);
  }

  /** Identifies the oldest read that is under way, for detecting a stall. */
  get operation(): object | undefined {
    return this.#loads.oldest;
  }

  /** Callers that ask for one key at one time share the reads. */
  load(key: string, rows: Row[]): Promise<readonly Entry[]> {
    const running = this.#loads.get(key);
    if (running) return running.promise;
    const { memory } = this.#deps;
    const load = Promise.withResolvers<readonly Entry[]>();
    this.#loads.set(key, load);
    const siblings = memory.variants(key).map((entry) => memory.budget.pin(entry));
    const bytes = rows.reduce((sum, row) => sum + row.length, 0);
    const promotion = this.#promotions.decide(rows[0]!.keyHash, bytes);
    void Promise.all(rows.map((row) => this.#loadRow(key, row, promotion))).then((loaded) => {
      this.#loads.delete(key);
      const uncached = loaded.flatMap((each) => (each && this.#isUncached(each) ? each.resident.entry : []));
      load.resolve([...memory.variants(key), ...uncached].sort(newestFirst));
      for (const unpin of siblings) unpin();
      for (const each of loaded) each?.unpin();
    });
    return load.promise;
  }

  /** Resolves every pending load with what memory has. */
  abandonLoads(): void {
    for (const [key, load] of this.#loads.entries()) load.resolve(this.#deps.memory.variants(key));
  }

  /** A closed disk is not told of deletions, so nothing may be read from it any more. */
  close(): void {
    this.#closed = true;
    this.abandonLoads();
  }

  /** Each key once, the latest written first. */
  async *keys(): AsyncGenerator<string, void> {
    const { log, health } = this.#deps;
    const repeated = new Set<string>();
    for (const segment of log.segments.toReversed()) {
      for (let number = segment.rowCount - 1; number >= 0 && health.readable && !this.#closed; number--) {
        const row = new Row(segment, number);
        if (!row.alive) continue;
        const { keyHash } = row;
        const key = await this.#keyOf(row).catch(() => undefined);
        if (key === undefined || repeated.has(key)) continue;
        if (log.table.withKey(keyHash).length > 1) repeated.add(key);
        yield key;
      }
    }
  }

  async #keyOf({ segment, offset, length, keyHash }: Row): Promise<string | undefined> {
    let start = await segment.read(offset, Math.min(length, PEEK_BYTES));
    if (bodyOffsetIn(start) > start.length) start = await segment.read(offset, Math.min(length, bodyOffsetIn(start)));
    const key = parseRecord(start)?.entry.key;
    return key !== undefined && this.#deps.log.identify(key).keyHash === keyHash ? key : undefined;
  }

  /** During any wait, a row may be deleted, replaced, or moved by the collector. */
  #diskOnlyRow(identity: EntryIdentity, generation: number): Row | undefined {
    const row = this.#deps.log.table.find(identity);
    return !this.#closed && row?.generation === generation && !row.inMemory ? row : undefined;
  }

  #isUncached({ resident, identity }: LoadedEntry): boolean {
    return this.#diskOnlyRow(identity, resident.generation) !== undefined;
  }

  /** Leaves the entry pinned, so that it is counted and its siblings do not evict it. */
  async #loadRow(key: string, row: Row, promotion: PromotionDecision): Promise<LoadedEntry | undefined> {
    const { log, memory, clock } = this.#deps;
    const { keyHash, entryHash, generation } = row;
    const identity = { keyHash, entryHash };
    const record = await this.#read(row);
    const current = this.#diskOnlyRow(identity, generation);
    if (!record || !current) return undefined;
    const found = isIntact(record) ? parseRecord(record) : undefined;
    if (found?.generation !== generation || !current.is(log.identify(found.entry.key, found.entry.variant))) {
      this.reads.damaged++;
      log.kill(current);
      return undefined;
    }
    if (found.entry.key !== key) return undefined;
    detach(found.entry);
    const nowMs = clock.nowMs();
    const resident = new Resident(found.entry, { generation, usedAtMs: nowMs, unusedMs: current.removeAtMs - nowMs });
    if (promotion === "repeat") resident.uses = 1;
    if (promotion !== "pass-through") current.inMemory = memory.admit(resident);
    this.reads.hit++;
    current.used = true;
    return { resident, identity, unpin: memory.budget.pin(found.entry) };
  }

  async #read({ segment, offset, length }: Row): Promise<Buffer | undefined> {
    const reservation = this.#deps.memory.budget.reserve();
    if (!reservation.grow(length)) {
      this.reads["no-room"]++;
      return undefined;
    }
    try {
      const record = await segment.read(offset, length);
      this.#errorsInARow = 0;
      return record;
    } catch (error) {
      this.reads.error++;
      if (++this.#errorsInARow >= ERRORS_IN_A_ROW) this.#deps.health.fail(error);
      return undefined;
    } finally {
      reservation.release();
    }
  }
}
