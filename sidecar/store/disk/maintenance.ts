import type { Clock } from "../../runtime/clock.ts";
import type { MemoryTier } from "../memory/memory.ts";
import type { DiskTier } from "./disk.ts";
import { rowsIn } from "./row.ts";
import type { Segment } from "./segment.ts";

const READ_STALL_MS = 5000;
/** A write may have to wait for many megabytes to reach a slow device. */
const WRITE_STALL_MS = 30_000;
const MAX_TICK_MS = 2000;
const MAINTAIN_EVERY_MS = 1000;
const FLUSH_MS = 10_000;
const CLOSE_MS = 5000;

/** Makes a function that returns for how long it has been passed the same operation. */
function createStopwatch(): (operation: object | undefined, passedMs: number) => number {
  let last: object | undefined;
  let totalMs = 0;
  return (operation, passedMs) => {
    totalMs = operation !== undefined && operation === last ? totalMs + passedMs : 0;
    last = operation;
    return totalMs;
  };
}

/** Gives the function to call at each tick. It looks for a stall, and expires and saves the rows of one segment a second. */
export function createDiskMaintenance(disk: DiskTier, clock: Clock): () => void {
  const { log, health, reader, writer } = disk;
  let maintainAtMs = 0;
  let lastTickMs = clock.steadyMs();
  let turn = 0;
  const [timeRead, timeWrite] = [createStopwatch(), createStopwatch()];

  function expire(segment: Segment): void {
    const nowMs = clock.nowMs();
    if (segment.earliestRemoveAt * 1000 > nowMs) return;
    let earliestMs = Infinity;
    for (const row of rowsIn(segment)) {
      if (row.removeAtMs <= nowMs && !row.inMemory) log.kill(row);
      else earliestMs = Math.min(earliestMs, row.removeAtMs);
    }
    segment.earliestRemoveAt = earliestMs / 1000;
  }

  function maintainOne(): void {
    const nowSeconds = clock.nowMs() / 1000;
    const due = log.segments.filter(({ dirty, earliestRemoveAt }) => dirty || earliestRemoveAt <= nowSeconds);
    const segment = due[turn++ % due.length];
    if (!segment) return;
    expire(segment);
    try {
      if (segment.dirty) segment.saveRows(0, segment.rowCount);
    } catch (error) {
      health.fail(error);
    }
  }

  return () => {
    const steadyMs = clock.steadyMs();
    // A long gap between ticks means that this process was paused, which is no fault of the disk.
    const passedMs = Math.min(steadyMs - lastTickMs, MAX_TICK_MS);
    lastTickMs = steadyMs;
    const [readMs, writeMs] = [timeRead(reader.operation, passedMs), timeWrite(writer.operation, passedMs)];
    if (readMs > READ_STALL_MS || writeMs > WRITE_STALL_MS) {
      health.stall();
      reader.abandonLoads();
    }
    if (health.writable && steadyMs >= maintainAtMs) {
      maintainAtMs = steadyMs + MAINTAIN_EVERY_MS;
      maintainOne();
    }
    writer.adjust();
    void writer.run();
  };
}

async function within(ms: number, work: Promise<unknown>): Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  await Promise.race([work, new Promise((resolve) => (timer = setTimeout(resolve, ms)))]);
  clearTimeout(timer);
}

/** Writes all that is waiting, then closes the files. Gives up on a disk that is too slow. */
export async function flushAndClose(disk: DiskTier, memory: MemoryTier): Promise<void> {
  const { health, writer } = disk;
  if (health.condition.state !== "stalled") await within(FLUSH_MS, writer.run());
  for (const resident of memory.residents()) if (resident.uses > 0) disk.noteUse(resident);
  await closeSegments(disk, async (segment) => {
    try {
      if (segment.dirty) segment.saveRows(0, segment.rowCount);
      await segment.sync();
      await segment.close();
    } catch {
      // Its file may still list what was deleted.
      await (segment.dirty ? segment.remove() : segment.close());
    }
  });
}

export function discardDisk(disk: DiskTier): Promise<void> {
  return closeSegments(disk, (segment) => segment.remove());
}

async function closeSegments({ log, health, reader, writer }: DiskTier, close: (segment: Segment) => Promise<void>) {
  reader.close();
  const closed = writer.stop().then(() => Promise.allSettled(log.segments.map(close)));
  if (health.condition.state !== "stalled") await within(CLOSE_MS, closed);
}
