import type { Clock } from "../../runtime/clock.ts";
import { ShortLivedMap } from "../../runtime/node/short-lived-map.ts";
import { detach } from "../memory/footprint.ts";
import type { MemoryTier } from "../memory/memory.ts";
import { newestFirst, Resident } from "../memory/resident.ts";
import type { Entry } from "../store.ts";
import { type PromotionDecision, PromotionFilter } from "./admission.ts";
import { bodyOffsetIn, decodeRecord, describe, type EntryIdentity } from "./format.ts";
import type { DiskHealth } from "./health.ts";
import type { SegmentLog } from "./log.ts";
import { Row } from "./row.ts";

/** One bad sector is a miss. This many in a row are a failing disk. */
const ERRORS_IN_A_ROW = 3;
const PEEK_BYTES = 2048;

interface Dependencies {
  log: SegmentLog;
  health: DiskHealth;
  memory: MemoryTier;
  clock: Clock;
}

interface Brought {
  resident: Resident;
  identity: EntryIdentity;
  unpin: () => void;
}

/** Brings entries from the disk, into memory or only to those who ask. */
export class DiskReader {
  readonly reads = { hit: 0, damaged: 0, "no-room": 0, error: 0 };
  /** By key, oldest first. */
  readonly #loads = new ShortLivedMap<string, PromiseWithResolvers<readonly Entry[]>>();
  readonly #admission: PromotionFilter;
  readonly #with: Dependencies;
  #errorsInARow = 0;
  #closed = false;

  constructor(dependencies: Dependencies) {
    this.#with = dependencies;
    this.#admission = new PromotionFilter(dependencies.memory.budget);
  }

  /** Stands for the oldest read that is under way. */
  get operation(): object | undefined {
    return this.#loads.oldest;
  }

  /** Callers that ask for one key at one time share the reads. */
  load(key: string, rows: Row[]): Promise<readonly Entry[]> {
    const running = this.#loads.get(key);
    if (running) return running.promise;
    const { memory } = this.#with;
    const load = Promise.withResolvers<readonly Entry[]>();
    this.#loads.set(key, load);
    const siblings = memory.variants(key).map((entry) => memory.budget.pin(entry));
    const bytes = rows.reduce((sum, row) => sum + row.length, 0);
    const verdict = this.#admission.judge(rows[0]!.keyHash, bytes);
    void Promise.all(rows.map((row) => this.#bring(key, row, verdict))).then((brought) => {
      this.#loads.delete(key);
      const passing = brought.flatMap((each) => (each && this.#isPassing(each) ? each.resident.entry : []));
      load.resolve([...memory.variants(key), ...passing].sort(newestFirst));
      for (const unpin of siblings) unpin();
      for (const each of brought) each?.unpin();
    });
    return load.promise;
  }

  /** Answers those who wait with what memory has. */
  giveUp(): void {
    for (const [key, load] of this.#loads.entries()) load.resolve(this.#with.memory.variants(key));
  }

  /** From now on this disk hears of no deletion, so nothing may come from it. */
  close(): void {
    this.#closed = true;
    this.giveUp();
  }

  /** Each key once, the latest written first. */
  async *keys(): AsyncGenerator<string, void> {
    const { log, health } = this.#with;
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
    const key = describe(start)?.key;
    return key !== undefined && this.#with.log.identify(key).keyHash === keyHash ? key : undefined;
  }

  /** During any wait, a row may be deleted, replaced, or moved by the collector. */
  #onDiskAlone(identity: EntryIdentity, edition: number): Row | undefined {
    const row = this.#with.log.table.find(identity);
    return !this.#closed && row?.edition === edition && !row.inMemory ? row : undefined;
  }

  #isPassing({ resident, identity }: Brought): boolean {
    return this.#onDiskAlone(identity, resident.edition) !== undefined;
  }

  /** Leaves the entry pinned, so that it is counted and its siblings do not evict it. */
  async #bring(key: string, row: Row, verdict: PromotionDecision): Promise<Brought | undefined> {
    const { log, memory, clock } = this.#with;
    const { keyHash, entryHash, edition } = row;
    const identity = { keyHash, entryHash };
    const record = await this.#read(row);
    const current = this.#onDiskAlone(identity, edition);
    if (!record || !current) return undefined;
    const found = decodeRecord(record);
    if (found?.edition !== edition || !current.is(log.identify(found.entry.key, found.entry.variant))) {
      this.reads.damaged++;
      log.kill(current);
      return undefined;
    }
    if (found.entry.key !== key) return undefined;
    detach(found.entry);
    const nowMs = clock.nowMs();
    const resident = new Resident(found.entry, { edition, usedAtMs: nowMs, unusedMs: current.removeAtMs - nowMs });
    if (verdict === "repeat") resident.uses = 1;
    if (verdict !== "pass-through") current.inMemory = memory.admit(resident);
    this.reads.hit++;
    current.used = true;
    return { resident, identity, unpin: memory.budget.pin(found.entry) };
  }

  async #read({ segment, offset, length }: Row): Promise<Buffer | undefined> {
    const reservation = this.#with.memory.budget.reserve();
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
      if (++this.#errorsInARow >= ERRORS_IN_A_ROW) this.#with.health.fail(error);
      return undefined;
    } finally {
      reservation.release();
    }
  }
}
