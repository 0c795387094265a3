import type { Clock } from "../../clock.ts";
import { detach } from "../footprint.ts";
import type { Memory } from "../memory.ts";
import { Resident } from "../resident.ts";
import type { Entry } from "../store.ts";
import { bodyOffsetIn, decodeRecord, describe } from "./format.ts";
import type { Health } from "./health.ts";
import type { Log } from "./log.ts";
import { Row } from "./row.ts";

/** One bad sector is a miss. This many in a row are a failing disk. */
const ERRORS_IN_A_ROW = 3;
const PEEK_BYTES = 2048;

interface Dependencies {
  log: Log;
  health: Health;
  memory: Memory;
  clock: Clock;
}

/** Brings entries from the disk into memory. */
export class Reader {
  readonly reads = { hit: 0, damaged: 0, "no-room": 0, error: 0 };
  /** By key, oldest first. */
  readonly #loads = new Map<string, PromiseWithResolvers<readonly Entry[]>>();
  readonly #with: Dependencies;
  #errorsInARow = 0;
  #closed = false;

  constructor(dependencies: Dependencies) {
    this.#with = dependencies;
  }

  /** Stands for the oldest read that is under way. */
  get operation(): object | undefined {
    return this.#loads.values().next().value;
  }

  /** Callers that ask for one key at one time share the reads. */
  load(key: string, rows: Row[]): Promise<readonly Entry[]> {
    const running = this.#loads.get(key);
    if (running) return running.promise;
    const { memory } = this.#with;
    const load = Promise.withResolvers<readonly Entry[]>();
    this.#loads.set(key, load);
    const siblings = memory.variants(key).map((entry) => memory.budget.pin(entry));
    void Promise.all(rows.map((row) => this.#bring(key, row))).then((brought) => {
      this.#loads.delete(key);
      load.resolve(memory.variants(key));
      for (const unpin of [...siblings, ...brought]) unpin?.();
    });
    return load.promise;
  }

  /** Answers those who wait with what memory has. */
  giveUp(): void {
    for (const [key, load] of this.#loads) load.resolve(this.#with.memory.variants(key));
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

  /** Leaves the entry pinned, so that its siblings do not evict it. */
  async #bring(key: string, row: Row): Promise<(() => void) | undefined> {
    const { log, memory, clock } = this.#with;
    const { keyHash, entryHash, edition } = row;
    const record = await this.#read(row);
    // Meanwhile it may have been deleted, replaced, or moved by the collector.
    const current = log.table.find({ keyHash, entryHash });
    if (!record || this.#closed || current?.edition !== edition || current.inMemory) return undefined;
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
    if (!memory.admit(resident)) {
      this.reads["no-room"]++;
      return undefined;
    }
    this.reads.hit++;
    current.inMemory = current.used = true;
    return memory.budget.pin(found.entry);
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
