import type { DiskTier } from "./disk/disk.ts";
import type { DiskCondition } from "./disk/health.ts";
import type { StoreLimits } from "./limits.ts";
import type { MemoryTier } from "./memory/memory.ts";

interface TierReport {
  entries: number;
  bytes: number;
  capacityBytes: number;
}

/** The store's part of `/status`, and the source of its metrics. */
export interface StoreReport {
  eviction: StoreLimits["eviction"];
  puts: Record<string, number>;
  memory: TierReport & { bytesByUse: Record<string, number>; removals: Record<string, number> };
  disk?: TierReport & {
    state: DiskCondition["state"];
    /** What is wrong, and what to do about it. */
    message?: string;
    errors: number;
    queued: number;
    reads: Record<string, number>;
    writes: Record<string, number>;
  };
}

export function memoryReport({ entries, budget, removals }: MemoryTier, limits: StoreLimits): StoreReport["memory"] {
  return {
    entries,
    bytes: budget.usedBytes,
    capacityBytes: limits.memoryBytes,
    bytesByUse: {
      entries: budget.evictableBytes,
      pinned: budget.pinnedBytes,
      fills: budget.reservedBytes,
      index: budget.indexBytes,
      withheld: budget.withheldBytes,
    },
    removals: { ...removals },
  };
}

export function diskReport({ log, health, reader, writer }: DiskTier, limits: StoreLimits): StoreReport["disk"] {
  const mebibytes = (bytes: number): string => `${Number((bytes / 2 ** 20).toFixed(1))}Mi`;
  const shortOfSpace =
    `spec.store.disk is ${mebibytes(limits.diskBytes)} but the volume has room for ` +
    `${mebibytes(writer.volumeBytes)}; lower it or enlarge the volume`;
  return {
    ...(writer.volumeBytes < Infinity && { message: shortOfSpace }),
    ...health.condition,
    entries: log.table.size,
    bytes: log.diskBytes,
    capacityBytes: writer.geometry.capacityBytes,
    errors: health.errors,
    queued: writer.queue.size,
    reads: { ...reader.reads },
    writes: { written: writer.written, skipped: writer.skipped },
  };
}
