import { join } from "node:path";
import type { Context } from "../../runtime/component.ts";
import { type StoreLimits, UNCONFIGURED } from "../limits.ts";
import type { MemoryTier, RemovalReason } from "../memory/memory.ts";
import type { Resident } from "../memory/resident.ts";
import type { Entry } from "../store.ts";
import type { FileSystem } from "./files.ts";
import { diskGeometryOf } from "./geometry.ts";
import { DiskHealth } from "./health.ts";
import { SegmentLog } from "./log.ts";
import { DiskReader } from "./reader.ts";
import type { Row } from "./row.ts";
import { DiskWriter } from "./writer.ts";

export function folderOf({ host }: Context): string {
  return join(host.dataDir, "store");
}

/** The disk tier. Its row for a key and variant always describes the entry that was stored last. */
export class DiskTier {
  readonly log: SegmentLog;
  readonly health: DiskHealth;
  readonly reader: DiskReader;
  readonly writer: DiskWriter;
  readonly #context: Context;
  readonly #memory: MemoryTier;
  #limits = UNCONFIGURED;

  /** Starts empty. */
  constructor(context: Context, memory: MemoryTier, files: FileSystem) {
    const { clock } = context;
    const folder = folderOf(context);
    const log = (this.log = new SegmentLog(files, folder));
    const health = (this.health = new DiskHealth(clock, context.log));
    const deps = { files, folder, log, health, memory, clock };
    this.reader = new DiskReader(deps);
    this.writer = new DiskWriter(deps);
    this.#context = context;
    this.#memory = memory;
  }

  /** Starts with what an earlier run left. Never rejects: a disk that cannot be read starts empty and failing. */
  static async recover(
    context: Context,
    memory: MemoryTier,
    files: FileSystem,
    limits: StoreLimits,
  ): Promise<DiskTier> {
    const disk = new DiskTier(context, memory, files);
    try {
      const segments = await disk.log.recover(diskGeometryOf(limits.diskBytes, limits.memoryBytes));
      if (segments > 0) context.log.warn({ segments }, "discarded segments that are damaged or in another format");
      return disk;
    } catch (error) {
      await Promise.all(disk.log.segments.map((segment) => segment.close()));
      const empty = new DiskTier(context, memory, files);
      empty.health.fail(error);
      return empty;
    }
  }

  configure(limits: StoreLimits): void {
    this.#limits = limits;
    this.writer.configure(limits);
    this.#memory.budget.setIndexBytes(this.log.indexBytes);
  }

  load(key: string): Promise<readonly Entry[]> | undefined {
    if (!this.health.readable || this.log.table.size === 0) return undefined;
    const rows = this.#trim(key);
    return rows.length === 0 ? undefined : this.reader.load(key, rows);
  }

  /** Takes an entry that memory has just admitted. */
  save(resident: Resident): void {
    this.#trim(resident.entry.key);
    this.writer.queue.add(resident);
    if (this.health.writable) void this.writer.run();
  }

  /** Deletes whichever entry has this one's key and variant, or only that generation of it. */
  delete({ key, variant }: Entry, generation?: number): void {
    const row = this.log.table.find(this.log.identify(key, variant));
    if (row && (generation === undefined || generation === row.generation)) this.#erase(row);
  }

  /** From now until {@link detach}, the rows follow the removals from memory. */
  attach(): void {
    this.#memory.on("removed", this.#onRemoved);
  }

  detach(): void {
    this.#memory.off("removed", this.#onRemoved);
  }

  readonly #onRemoved = (resident: Resident, reason: RemovalReason): void => {
    if (this.writer.queue.remove(resident)) this.writer.skipped += Number(reason === "evicted");
    else if (reason === "evicted") this.noteUse(resident);
    else this.delete(resident.entry);
  };

  /** Tells the index what memory knows of an entry's use. */
  noteUse({ entry, generation, stored, uses, removeAtMs }: Resident): void {
    const row = this.log.table.find(this.log.identify(entry.key, entry.variant));
    if (row?.generation !== generation) return;
    // The same generation may have been read back since, and then this Resident is not the one in memory.
    if (!stored && this.#memory.find(entry.key, entry.variant)) return;
    const before = row.removeAtMs;
    row.inMemory = stored;
    row.used ||= uses > 1;
    row.removeAtMs = removeAtMs;
    if (row.removeAtMs !== before) row.segment.dirty = true;
  }

  /** Removes the key's rows that have gone unused or are over the cap, and gives the others that memory lacks. */
  #trim(key: string): Row[] {
    const rows = this.log.table.withKey(this.log.identify(key).keyHash);
    if (rows.length === 0) return rows;
    const room = this.#limits.maxVariants - this.#memory.variants(key).length;
    const nowMs = this.#context.clock.nowMs();
    const kept = [];
    for (const row of rows) {
      if (!row.alive || row.inMemory) continue;
      if (kept.length < room && row.removeAtMs > nowMs) kept.push(row);
      else this.#erase(row);
    }
    return kept;
  }

  #erase(row: Row): void {
    const { segment, number } = row;
    this.log.table.remove(row);
    try {
      if (this.health.condition.state === "stalled") segment.dirty = true;
      else segment.saveRows(number, number + 1);
    } catch (error) {
      this.health.fail(error);
    }
  }
}
