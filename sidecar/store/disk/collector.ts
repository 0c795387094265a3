import type { StoreLimits } from "../limits.ts";
import { ROW_BYTES } from "./format.ts";
import type { DiskGeometry } from "./geometry.ts";
import type { NewRecord, SegmentLog } from "./log.ts";
import { type Row, rowsIn } from "./row.ts";
import type { Segment } from "./segment.ts";

/** The largest share of a segment that is relocated, on average, so that collection always frees space. */
const RELOCATE_SHARE = 3 / 4;

interface Relocation {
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
  #relocation: Relocation | undefined;

  constructor(log: SegmentLog) {
    this.#log = log;
  }

  /** Does a bounded piece of work. False if there was none. */
  async step(geometry: DiskGeometry, { low, high }: StoreLimits): Promise<boolean> {
    const log = this.#log;
    const fullness = log.fullness(geometry);
    this.#collecting = fullness > (this.#collecting ? low : high);
    const oldest = log.segments[0];
    const empty = log.segments.find((segment) => segment.liveRows === 0 && segment !== log.head);
    if (this.#relocation?.segment !== oldest) this.#relocation = undefined;
    if (empty) await log.drop(empty);
    else if (!oldest || !(this.#collecting || this.#relocation)) return false;
    else if (fullness > 1 || !(await this.#relocateSome(oldest, geometry, low))) await log.drop(oldest);
    return true;
  }

  async #relocateSome(segment: Segment, geometry: DiskGeometry, low: number): Promise<boolean> {
    const log = this.#log;
    if (segment === log.head) log.seal();
    this.#relocation ??= this.#plan(segment, geometry, low);
    const relocation = this.#relocation;
    const reads = [];
    for (let bytes = 0; bytes < geometry.batchBytes && reads.length < geometry.batchRows;) {
      const { value: row } = relocation.rows.next();
      if (!row) break;
      if (row.length > this.#allowanceBytes) continue;
      this.#allowanceBytes -= row.length;
      bytes += row.length;
      reads.push(copyOf(row));
    }
    if (reads.length === 0) return false;
    await log.append(await Promise.all(reads), geometry);
    return true;
  }

  #plan(segment: Segment, geometry: DiskGeometry, low: number): Relocation {
    const log = this.#log;
    const liveBytes = log.sum((each) => each.liveBytes + each.liveRows * ROW_BYTES);
    // Measured against the low watermark, so that copying all that is live does end below it.
    const mostlyDead = Math.max(liveBytes / geometry.capacityBytes, log.table.size / geometry.maxRows) < low * 0.6;
    // Carrying over the unspent allowance lets a record that fills a whole segment be relocated too.
    const allowed = mostlyDead ? Infinity : this.#allowanceBytes + segment.recordBytes * RELOCATE_SHARE;
    this.#allowanceBytes = Math.min(allowed, segment.recordBytes);
    const worthKeeping = (row: Row): boolean => mostlyDead || row.used || row.inMemory;
    return { segment, rows: rowsIn(segment).filter(worthKeeping) };
  }
}

async function copyOf(row: Row): Promise<NewRecord> {
  // Damage is copied with the rest, and found when the record is read for a client.
  const record = await row.segment.read(row.offset, row.length);
  return {
    pieces: [record],
    length: record.length,
    describe() {
      const { keyHash, entryHash, generation, removeAtMs, inMemory } = row;
      return row.length === record.length && row.alive
        ? { keyHash, entryHash, generation, removeAtMs, inMemory }
        : undefined;
    },
  };
}
