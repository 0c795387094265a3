import { join } from "node:path";
import { type StoreLimits, UNCONFIGURED } from "../limits.ts";
import type { Resident } from "../memory/resident.ts";
import { SegmentCollector } from "./collector.ts";
import { type FileSystem, writeAll } from "./files.ts";
import { encodeRecord } from "./format.ts";
import { type DiskGeometry, diskGeometryOf } from "./geometry.ts";
import type { NewRecord } from "./log.ts";
import type { DiskDependencies } from "./reader.ts";
import { WriteQueue } from "./write-queue.ts";

/** The most of `store.memory` that entries may hold on to while they wait for the disk. */
const QUEUE_SHARE = 1 / 4;
/** How much of a volume that has been full is used. The rest is for the purge log and the file system's own needs. */
const VOLUME_SHARE = 0.9;
const PROBE_BYTES = 16 * 1024;

/** The one task that changes which files there are: it writes entries, collects, and tries a failed disk again. */
export class DiskWriter {
  readonly queue: WriteQueue;
  geometry: DiskGeometry = diskGeometryOf(0, 0);
  /** What the volume can hold, if it has been full and that is less than the budget. */
  volumeBytes = Infinity;
  /** Identifies the step that is under way, for detecting a stall. */
  operation: object | undefined;
  written = 0;
  skipped = 0;

  readonly #deps: DiskDependencies;
  readonly #collector: SegmentCollector;
  #limits = UNCONFIGURED;
  #running: Promise<void> | undefined;
  #stopped = false;

  constructor(deps: DiskDependencies) {
    this.#deps = deps;
    this.queue = new WriteQueue(deps.memory.budget);
    this.#collector = new SegmentCollector(deps.log);
  }

  configure(limits: StoreLimits): void {
    this.#limits = limits;
    this.adjust();
    void this.run();
  }

  /** Recomputes the geometry and the queue's limit from the settings, the volume and the disk's health. */
  adjust(): void {
    const { diskBytes, memoryBytes } = this.#limits;
    if (this.volumeBytes >= diskBytes) this.volumeBytes = Infinity;
    this.geometry = diskGeometryOf(Math.min(diskBytes, this.volumeBytes), memoryBytes);
    this.queue.limitTo(this.#deps.health.writable && !this.#stopped ? memoryBytes * QUEUE_SHARE : 0);
  }

  /** Resolves when there is nothing more that can be done. Never rejects. */
  run(): Promise<void> {
    return (this.#running ??= this.#work());
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    this.adjust();
    await this.#running;
  }

  async #work(): Promise<void> {
    const { log, memory } = this.#deps;
    // What one turn of the event loop stores goes in one write.
    await new Promise(setImmediate);
    for (let more = true; !this.#stopped && (more || (this.queue.size > 0 && this.#deps.health.writable));) {
      more = await (this.operation = this.#step().catch((error: unknown) => this.#fail(error)));
      if (!this.#stopped) memory.budget.setIndexBytes(log.indexBytes);
    }
    this.operation = this.#running = undefined;
  }

  async #step(): Promise<boolean> {
    const { health, log } = this.#deps;
    if (health.retryIsDue && (!health.writable || this.volumeBytes < Infinity)) await this.#retry();
    if (!health.writable) return false;
    await log.clean();
    // Collection keeps pace with writing, or new entries would push out the used ones before they were relocated.
    let collected = false;
    for (let turn = 0; turn < 4 && (await this.#collector.step(this.geometry, this.#limits)); turn++) collected = true;
    return (await this.#writeSome()) || collected;
  }

  async #writeSome(): Promise<boolean> {
    const { geometry, queue } = this;
    const batch: NewRecord[] = [];
    let bytes = 0;
    for (const resident of queue.next()) {
      const record = this.#recordOf(resident);
      if (record.length > geometry.maxRecordBytes) {
        queue.remove(resident);
        this.skipped++;
        continue;
      }
      bytes += record.length;
      if (batch.push(record) >= geometry.batchRows || bytes >= geometry.batchBytes) break;
    }
    if (batch.length > 0) await this.#deps.log.append(batch, geometry);
    return batch.length > 0;
  }

  #recordOf(resident: Resident): NewRecord {
    const { entry, generation } = resident;
    const pieces = encodeRecord(entry, generation);
    return {
      pieces,
      length: pieces[0]!.length + entry.body.length,
      describe: () => {
        if (!this.queue.remove(resident)) return undefined;
        this.written++;
        const identity = this.#deps.log.identify(entry.key, entry.variant);
        return { ...identity, generation, removeAtMs: resident.removeAtMs, inMemory: true };
      },
    };
  }

  async #fail(error: unknown): Promise<false> {
    const { health, log } = this.#deps;
    const wasWritable = health.writable;
    health.fail(error);
    log.seal();
    const keepBytes = log.diskBytes * VOLUME_SHARE;
    if (health.condition.state === "full") this.volumeBytes = Math.min(log.diskBytes, this.#limits.diskBytes - 1);
    this.adjust();
    if (!wasWritable || health.condition.state !== "full") return false;
    // It may be these very segments that fill the volume, and then nothing else will ever make room.
    while (log.segments[0] && log.diskBytes > keepBytes) await log.drop(log.segments[0]).catch(() => {});
    return false;
  }

  async #retry(): Promise<void> {
    const { files, folder, health, log } = this.#deps;
    health.postponeRetry();
    if (!health.writable) {
      await log.clean();
      await probe(files, folder);
      log.saveRows();
    }
    if (this.volumeBytes < Infinity) {
      const { bavail, bsize } = await files.statfs(folder);
      this.volumeBytes = Math.floor((log.diskBytes + bavail * bsize) * VOLUME_SHARE);
    }
    health.recover();
    this.adjust();
  }
}

async function probe(files: FileSystem, folder: string): Promise<void> {
  const path = join(folder, "probe");
  await files.mkdir(folder, { recursive: true, mode: 0o700 });
  const file = await files.open(path, "w", 0o600);
  try {
    await writeAll(file, [Buffer.alloc(PROBE_BYTES)], 0);
    await file.datasync();
  } finally {
    await file.close();
    await files.rm(path, { force: true });
  }
}
