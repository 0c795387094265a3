import type { Disk } from "./disk/disk.ts";
import type { Condition } from "./disk/health.ts";
import type { Limits } from "./limits.ts";
import type { Memory } from "./memory.ts";

interface TierReport {
  entries: number;
  bytes: number;
  capacityBytes: number;
}

/** The store's part of `/status`, and the source of its metrics. */
export interface StoreReport {
  eviction: Limits["eviction"];
  puts: Record<string, number>;
  memory: TierReport & { bytesByUse: Record<string, number>; removals: Record<string, number> };
  disk?: TierReport & {
    state: Condition["state"];
    /** What is wrong, and what to do about it. */
    message?: string;
    errors: number;
    queued: number;
    reads: Record<string, number>;
    writes: Record<string, number>;
  };
}

export function memoryReport({ entries, budget, removals }: Memory, limits: Limits): StoreReport["memory"] {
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

export function diskReport({ log, health, reader, writer }: Disk, limits: Limits): StoreReport["disk"] {
  const mebibytes = (bytes: number): string => `${Number((bytes / 2 ** 20).toFixed(1))}Mi`;
  const confined =
    `spec.store.disk is ${mebibytes(limits.diskBytes)} but the volume has room for ` +
    `${mebibytes(writer.volumeBytes)}; lower it or enlarge the volume`;
  return {
    ...(writer.volumeBytes < Infinity && { message: confined }),
    ...health.condition,
    entries: log.table.size,
    bytes: log.diskBytes,
    capacityBytes: writer.shape.capacityBytes,
    errors: health.errors,
    queued: writer.queue.size,
    reads: { ...reader.reads },
    writes: { written: writer.written, skipped: writer.skipped },
  };
}
