import { randomInt } from "node:crypto";
import type { Component, Context, PreparedChange } from "../runtime/component.ts";
import { DiskTier, folderOf } from "./disk/disk.ts";
import { type FileSystem, systemFiles } from "./disk/files.ts";
import { createDiskMaintenance, discardDisk, flushAndClose } from "./disk/maintenance.ts";
import { type StoreLimits, storeLimitsOf, UNCONFIGURED } from "./limits.ts";
import { detach } from "./memory/footprint.ts";
import { governProcess } from "./memory/governor.ts";
import { MemoryTier } from "./memory/memory.ts";
import { Resident, residentOf } from "./memory/resident.ts";
import { publishStoreMetrics } from "./metrics.ts";
import { diskReport, memoryReport, type StoreReport } from "./report.ts";
import { type Entry, type PutResult, SIZE_EXEMPT, type Store } from "./store.ts";

const TICK_MS = 100;
/** Small enough that V8 does not box a generation. */
const GENERATIONS = 2 ** 30;

/** Memory in front of an optional disk. Every entry enters through memory and is then written through. */
export function createStore(
  context: Context,
  files: FileSystem = systemFiles,
): Store & Component & { status(): StoreReport } {
  const { clock } = context;
  const memory = new MemoryTier(clock);
  const puts = { stored: 0, "too-small": 0, "too-large": 0, "no-room": 0 };
  let limits = UNCONFIGURED;
  let disk: DiskTier | undefined;
  let maintainDisk: (() => void) | undefined;
  let discarding: Promise<unknown> = Promise.resolve();
  let ticker: NodeJS.Timeout | undefined;
  let stopGoverning: (() => void) | undefined;
  let generation = randomInt(GENERATIONS);

  function insert(entry: Entry, unusedMs: number): PutResult {
    const replaced = memory.find(entry.key, entry.variant);
    if (replaced) memory.remove(replaced, "replaced");
    else disk?.delete(entry);
    if (entry.body.length > limits.maxEntryBytes) return { tier: "none", reason: "too-large" };
    if (entry.body.length < limits.minEntryBytes && !entry.notes.startsWith(SIZE_EXEMPT)) {
      return { tier: "none", reason: "too-small" };
    }
    detach(entry);
    generation = (generation + 1) % GENERATIONS;
    const resident = new Resident(entry, { generation, usedAtMs: clock.nowMs(), unusedMs });
    resident.uses = Math.max(replaced?.uses ?? 0, 1);
    if (!memory.admit(resident)) return { tier: "none", reason: "no-room" };
    disk?.save(resident);
    return { tier: "memory" };
  }

  function tick(): void {
    memory.sweep((survivor) => disk?.noteUse(survivor));
    maintainDisk?.();
  }

  /** Deletes the disk tier's files, since nothing would keep them up to date while the tier is off. */
  function dropDisk(): void {
    const closed = disk && discardDisk(disk);
    disk?.detach();
    disk = maintainDisk = undefined;
    memory.budget.setIndexBytes(0);
    discarding = Promise.resolve(closed)
      .then(() => files.rm(folderOf(context), { recursive: true, force: true }))
      .catch((error: unknown) => context.log.warn({ err: error }, "cannot remove the files of the disk tier"));
  }

  function commit(next: StoreLimits, added: DiskTier | undefined): void {
    if (next.diskBytes === 0 && (disk || limits === UNCONFIGURED)) dropDisk();
    limits = next;
    memory.configure(limits);
    disk ??= added;
    added?.attach();
    disk?.configure(limits);
    if (added) {
      maintainDisk = createDiskMaintenance(added, clock);
      for (const resident of memory.residents().toArray()) added.writer.queue.add(resident);
    }
    ticker ??= setInterval(tick, TICK_MS).unref();
    stopGoverning ??= governProcess(context, memory.budget, () => limits.memoryBytes);
  }

  async function prepareDisk(next: StoreLimits): Promise<PreparedChange> {
    await discarding;
    const added =
      limits === UNCONFIGURED
        ? await DiskTier.recover(context, memory, files, next)
        : new DiskTier(context, memory, files);
    return { commit: () => commit(next, added), abandon: () => void (discarding = flushAndClose(added, memory)) };
  }

  function status(): StoreReport {
    const tiers = { memory: memoryReport(memory, limits), disk: disk && diskReport(disk, limits) };
    return { eviction: limits.eviction, puts: { ...puts }, ...tiers };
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
      const result = insert(entry, unusedMs);
      puts[result.tier === "none" ? result.reason : "stored"]++;
      return result;
    },
    delete(entry) {
      const resident = residentOf(entry);
      if (!resident) return;
      const current = memory.find(entry.key, entry.variant);
      if (!current) disk?.delete(entry, resident.generation);
      else if (current.generation === resident.generation) memory.remove(current, "deleted");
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
      disk?.detach();
      disk = undefined;
      await discarding;
      memory.budget.close();
    },
  };
}
