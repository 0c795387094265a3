import { randomBytes } from "node:crypto";
import { join } from "node:path";
import type { FileSystem } from "./files.ts";
import { type EntryIdentity, HEADER_BYTES, identityOf, PREFIX_BYTES, ROW_BYTES, SALT_BYTES } from "./format.ts";
import { type DiskGeometry, MAX_SEGMENTS } from "./geometry.ts";
import { Row, rowsIn, type RowValues } from "./row.ts";
import { RowTable } from "./row-table.ts";
import { BYTES_PER_ROW, removePair, Segment } from "./segment.ts";

/** Unwritten pages count against a pod's memory and cannot be reclaimed, so few are left to the kernel. */
const SYNC_EVERY_BYTES = 32 * 1024 * 1024;

/** A record to append. */
export interface NewRecord {
  pieces: Buffer[];
  length: number;
  /** Called once the record is written. Undefined: it was deleted or replaced meanwhile, and gets no row. */
  describe(): (Omit<RowValues, "offset" | "length"> & { inMemory: boolean }) | undefined;
}

/**
 * The segments, oldest first, and the table of their rows. One key and variant have at most one live row.
 * Only one asynchronous method may run at a time.
 */
export class SegmentLog {
  readonly table = new RowTable();
  readonly segments: Segment[] = [];
  /** The segment being appended to. */
  head: Segment | undefined;
  /** Whether the folder is known to hold nothing but these segments. */
  #clean = false;
  #salt = randomBytes(SALT_BYTES).toString("hex");
  #lastNumber = 0;
  #unsyncedBytes = 0;
  readonly #files: FileSystem;
  readonly #folder: string;

  constructor(files: FileSystem, folder: string) {
    this.#files = files;
    this.#folder = folder;
  }

  /** Takes over what an earlier run left, reading no record. Gives the number of segments that it could not use. */
  async recover({ maxRows }: DiskGeometry): Promise<number> {
    await this.#files.mkdir(this.#folder, { recursive: true, mode: 0o700 });
    const names = new Set(await this.#files.readdir(this.#folder));
    const stems = new Set([...names].flatMap((name) => /^(\d{12})\.(?:index|records)$/.exec(name)?.[1] ?? []));
    let rows = 0;
    let unusable = 0;
    for (const stem of [...stems].sort().reverse()) {
      const path = join(this.#folder, stem);
      this.#lastNumber = Math.max(this.#lastNumber, Number(stem));
      if (rows >= maxRows || !names.has(`${stem}.index`) || !names.has(`${stem}.records`)) {
        await removePair(this.#files, path);
        continue;
      }
      const { segment, salt } = await Segment.open(this.#files, path);
      if (salt !== undefined && this.segments.length === 0) this.#salt = salt;
      if (salt === this.#salt) {
        this.segments.unshift(segment);
        rows += segment.rowCount;
      } else {
        unusable++;
        await segment.remove();
      }
    }
    this.table.resizeFor(rows);
    for (const segment of this.segments) this.#index(segment);
    this.saveRows();
    this.#clean = true;
    return unusable;
  }

  identify(key: string, variant?: string): EntryIdentity {
    return identityOf(this.#salt, key, variant);
  }

  sum(measure: (segment: Segment) => number): number {
    return this.segments.reduce((total, segment) => total + measure(segment), 0);
  }

  get diskBytes(): number {
    return this.sum((segment) => segment.diskBytes);
  }

  get indexBytes(): number {
    return this.table.bytes + BYTES_PER_ROW * this.sum((segment) => segment.links.length);
  }

  /** The share in use of whichever limit is nearest, after adding that many bytes and rows. */
  fullness(geometry: DiskGeometry, moreBytes = 0, moreRows = 0): number {
    return Math.max(
      (this.diskBytes + moreBytes) / geometry.capacityBytes,
      (this.sum((segment) => segment.rowCount) + moreRows) / geometry.maxRows,
      this.segments.length / MAX_SEGMENTS,
    );
  }

  /** Empties the folder unless {@link recover} has read it, since its entries may have been deleted or replaced. */
  async clean(): Promise<void> {
    if (!this.#clean) await this.#files.rm(this.#folder, { recursive: true, force: true });
    this.#clean = true;
  }

  async append(records: NewRecord[], geometry: DiskGeometry): Promise<void> {
    const bytes = records.reduce((total, { length }) => total + length, 0);
    const head = await this.#headFor(bytes, records.length, geometry);
    let offset = await head.append(records.flatMap(({ pieces }) => pieces));
    const first = head.rowCount;
    const superseded: Row[] = [];
    for (const { length, describe } of records) {
      const values = describe();
      if (values) {
        const old = this.table.find(values);
        if (old) {
          this.kill(old);
          superseded.push(old);
        }
        const row = Row.append(head, { ...values, offset, length });
        row.inMemory = values.inMemory;
        this.table.add(row);
      }
      offset += length;
    }
    // A crash between these two leaves a record that was moved with two rows, and recovery keeps the later one.
    head.saveRows(first, head.rowCount);
    for (const { segment, number } of superseded) segment.saveRows(number, number + 1);
    if ((this.#unsyncedBytes += bytes) < SYNC_EVERY_BYTES) return;
    this.#unsyncedBytes = 0;
    for (const segment of this.segments) await segment.sync();
  }

  /** Removes a row in memory, and leaves its file to be updated later. */
  kill(row: Row): void {
    this.table.remove(row);
    row.segment.dirty = true;
  }

  seal(): void {
    this.head?.seal();
    this.head = undefined;
  }

  async drop(segment: Segment): Promise<void> {
    if (segment === this.head) this.head = undefined;
    this.segments.splice(this.segments.indexOf(segment), 1);
    this.table.leave(segment);
    await segment.remove();
  }

  saveRows(): void {
    for (const segment of this.segments) if (segment.dirty) segment.saveRows(0, segment.rowCount);
  }

  #index(segment: Segment): void {
    this.table.enter(segment);
    for (const row of rowsIn(segment)) {
      if (row.length < PREFIX_BYTES || row.offset + row.length > segment.recordBytes) {
        row.clear();
        segment.dirty = true;
        continue;
      }
      const old = this.table.find(row);
      if (old) this.kill(old);
      this.table.add(row);
    }
  }

  async #headFor(bytes: number, rows: number, geometry: DiskGeometry): Promise<Segment> {
    const needed = bytes + rows * ROW_BYTES + HEADER_BYTES;
    while (this.segments[0] && this.fullness(geometry, needed, rows) > 1) await this.drop(this.segments[0]);
    const { head } = this;
    if (head && head.recordBytes + bytes <= geometry.segmentBytes && head.rowCount + rows <= head.links.length)
      return head;
    this.seal();
    await this.clean();
    await this.#files.mkdir(this.#folder, { recursive: true, mode: 0o700 });
    const path = join(this.#folder, String(++this.#lastNumber).padStart(12, "0"));
    this.head = await Segment.create(this.#files, path, this.#salt, Math.max(rows, geometry.segmentRows));
    this.segments.push(this.head);
    this.table.enter(this.head);
    return this.head;
  }
}
