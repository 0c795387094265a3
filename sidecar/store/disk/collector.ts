import type { StoreLimits } from "../limits.ts";
import { ROW_BYTES } from "./format.ts";
import type { DiskGeometry } from "./geometry.ts";
import type { NewRecord, SegmentLog } from "./log.ts";
import { type Row, rowsIn } from "./row.ts";
import type { Segment } from "./segment.ts";

/** The most of a segment that is carried forward, on average, so that collection always gains ground. */
const RESCUE_SHARE = 3 / 4;

interface Rescue {
  segment: Segment;
  rows: Iterator<Row, void>;
}

/**
 * Frees disk space a segment at a time, oldest first. An entry that is in memory or was used since it was written is
 * first copied to the head of the log. So is any entry, while most of the log is dead records.
 */
export class SegmentCollector {
  readonly #log: SegmentLog;
  #collecting = false;
  #allowanceBytes = 0;
  #rescue: Rescue | undefined;

  constructor(log: SegmentLog) {
    this.#log = log;
  }

  /** Does a bounded piece of work. False if there was none. */
  async step(shape: DiskGeometry, { low, high }: StoreLimits): Promise<boolean> {
    const log = this.#log;
    const fullness = log.fullness(shape);
    this.#collecting = fullness > (this.#collecting ? low : high);
    const oldest = log.segments[0];
    const doomed = log.segments.find((segment) => segment.liveRows === 0 && segment !== log.head);
    if (this.#rescue?.segment !== oldest) this.#rescue = undefined;
    if (doomed) await log.drop(doomed);
    else if (!oldest || !(this.#collecting || this.#rescue)) return false;
    else if (fullness > 1 || !(await this.#rescueSome(oldest, shape, low))) await log.drop(oldest);
    return true;
  }

  async #rescueSome(segment: Segment, shape: DiskGeometry, low: number): Promise<boolean> {
    const log = this.#log;
    if (segment === log.head) log.seal();
    this.#rescue ??= this.#plan(segment, shape, low);
    const rescue = this.#rescue;
    const reads = [];
    for (let bytes = 0; bytes < shape.batchBytes && reads.length < shape.batchRows;) {
      const { value: row } = rescue.rows.next();
      if (!row) break;
      if (row.length > this.#allowanceBytes) continue;
      this.#allowanceBytes -= row.length;
      bytes += row.length;
      reads.push(copyOf(row));
    }
    if (reads.length === 0) return false;
    await log.append(await Promise.all(reads), shape);
    return true;
  }

  #plan(segment: Segment, shape: DiskGeometry, low: number): Rescue {
    const log = this.#log;
    const liveBytes = log.sum((each) => each.liveBytes + each.liveRows * ROW_BYTES);
    // Measured against the low watermark, so that copying all that is live does end below it.
    const mostlyDead = Math.max(liveBytes / shape.capacityBytes, log.table.size / shape.maxRows) < low * 0.6;
    // What the last segment left unspent lets a record that has a segment to itself be carried too.
    const allowed = mostlyDead ? Infinity : this.#allowanceBytes + segment.recordBytes * RESCUE_SHARE;
    this.#allowanceBytes = Math.min(allowed, segment.recordBytes);
    const worthKeeping = (row: Row): boolean => mostlyDead || row.used || row.inMemory;
    return {
      segment,
      rows: rowsIn(segment).filter(worthKeeping),
    };
  }
}

async function copyOf(row: Row): Promise<NewRecord> {
  // Damage is copied with the rest, and found when the record is read for a client.
  const record = await row.segment.read(row.offset, row.length);
  return {
    pieces: [record],
    length: record.length,
    describe() {
      const { keyHash, entryHash, edition, removeAtMs, inMemory } = row;
      return row.length === record.length && row.alive
        ? { keyHash, entryHash, edition, removeAtMs, inMemory }
        : undefined;
    },
  };
}
