import { randomInt } from "node:crypto";
import type { Component, Context, PreparedChange } from "../runtime/component.ts";
import { DiskTier, folderOf } from "./disk/disk.ts";
import { type FileSystem, systemFiles } from "./disk/files.ts";
import { createDiskMaintenance, discardDisk, flushAndClose } from "./disk/maintenance.ts";
import { NO_ROOM, type StoreLimits, storeLimitsOf } from "./limits.ts";
import { detach } from "./memory/footprint.ts";
import { governProcess } from "./memory/governor.ts";
import { MemoryTier } from "./memory/memory.ts";
import { Resident, residentOf } from "./memory/resident.ts";
import { publishStoreMetrics } from "./metrics.ts";
import { diskReport, memoryReport, type StoreReport } from "./report.ts";
import type { Entry, PutResult, Store } from "./store.ts";

const TICK_MS = 100;
/** Small enough that V8 does not box an edition. */
const EDITIONS = 2 ** 30;

/** Memory in front of an optional disk. Every entry enters through memory and is then written through. */
export function createStore(
  context: Context,
  files: FileSystem = systemFiles,
): Store & Component & { status(): StoreReport } {
  const { clock } = context;
  const memory = new MemoryTier(clock, (resident, why) => disk?.departed(resident, why === "evicted"));
  const puts = { stored: 0, "too-small": 0, "too-large": 0, "no-room": 0 };
  let limits = NO_ROOM;
  let disk: DiskTier | undefined;
  let tendDisk: (() => void) | undefined;
  let discarding: Promise<unknown> = Promise.resolve();
  let ticker: NodeJS.Timeout | undefined;
  let stopGoverning: (() => void) | undefined;
  let edition = randomInt(EDITIONS);

  function place(entry: Entry, unusedMs: number): PutResult {
    const replaced = memory.find(entry.key, entry.variant);
    if (replaced) memory.remove(replaced, "replaced");
    else disk?.delete(entry);
    if (entry.body.length > limits.maxEntryBytes) return { tier: "none", reason: "too-large" };
    if (entry.body.length < limits.minEntryBytes && !entry.notes.startsWith("part")) {
      return { tier: "none", reason: "too-small" };
    }
    detach(entry);
    edition = (edition + 1) % EDITIONS;
    const resident = new Resident(entry, { edition, usedAtMs: clock.nowMs(), unusedMs });
    resident.uses = Math.max(replaced?.uses ?? 0, 1);
    if (!memory.admit(resident)) return { tier: "none", reason: "no-room" };
    disk?.save(resident);
    return { tier: "memory" };
  }

  function tick(): void {
    memory.sweep((survivor) => disk?.noteUse(survivor));
    tendDisk?.();
  }

  /** Nothing would keep the files true while they were out of use, so they go. */
  function dropDisk(): void {
    const closed = disk && discardDisk(disk);
    disk = tendDisk = undefined;
    memory.budget.setIndexBytes(0);
    discarding = Promise.resolve(closed)
      .then(() => files.rm(folderOf(context), { recursive: true, force: true }))
      .catch((error: unknown) => context.log.warn({ err: error }, "cannot remove the files of the disk tier"));
  }

  function commit(next: StoreLimits, added: DiskTier | undefined): void {
    if (next.diskBytes === 0 && (disk || limits === NO_ROOM)) dropDisk();
    limits = next;
    memory.configure(limits);
    disk ??= added;
    disk?.configure(limits);
    if (added) {
      tendDisk = createDiskMaintenance(added, clock);
      for (const resident of memory.residents().toArray()) added.writer.queue.add(resident);
    }
    ticker ??= setInterval(tick, TICK_MS).unref();
    stopGoverning ??= governProcess(context, memory.budget, () => limits.memoryBytes);
  }

  async function prepareDisk(next: StoreLimits): Promise<PreparedChange> {
    await discarding;
    const added =
      limits === NO_ROOM ? await DiskTier.recover(context, memory, files, next) : new DiskTier(context, memory, files);
    return { commit: () => commit(next, added), abandon: () => void (discarding = flushAndClose(added, memory)) };
  }

  function status(): StoreReport {
    const { eviction } = limits;
    return {
      eviction,
      puts: { ...puts },
      memory: memoryReport(memory, limits),
      disk: disk && diskReport(disk, limits),
    };
  }

  publishStoreMetrics(context.metrics, status);
  return {
    get maxEntryBytes() {
      return limits.maxEntryBytes;
    },
    get exhausted() {
      return memory.budget.exhausted;
    },
    variants: (key) => memory.variants(key),
    load: (key) => disk?.load(key),
    touch(entry, nowMs, unusedMs) {
      const resident = residentOf(entry);
      if (resident?.stored) return memory.touch(resident, nowMs, unusedMs);
      if (!resident) return;
      resident.usedAtMs = nowMs;
      resident.unusedMs = unusedMs;
      disk?.noteUse(resident);
    },
    put(entry, unusedMs) {
      const placement = place(entry, unusedMs);
      puts[placement.tier === "none" ? placement.reason : "stored"]++;
      return placement;
    },
    delete(entry) {
      const resident = residentOf(entry);
      if (!resident) return;
      const current = memory.find(entry.key, entry.variant);
      if (!current) disk?.delete(entry, resident.edition);
      else if (current.edition === resident.edition) memory.remove(current, "deleted");
    },
    reserve: () => memory.budget.reserve(),
    pin: (entry) => memory.budget.pin(entry),
    entries: () => memory.residents().map(({ entry }) => entry),
    async *keys() {
      const inMemory = memory.keysByUse();
      yield* inMemory;
      for await (const key of disk?.reader.keys() ?? []) if (!inMemory.has(key)) yield key;
    },
    prepare({ config }) {
      const next = storeLimitsOf(config.site.store);
      return next.diskBytes > 0 && !disk ? prepareDisk(next) : { commit: () => commit(next, undefined) };
    },
    status,
    async close() {
      clearInterval(ticker);
      stopGoverning?.();
      if (disk) await flushAndClose(disk, memory);
      disk = undefined;
      await discarding;
      memory.budget.close();
    },
  };
}
