import { type EntryIdentity, NEVER, ROW, ROW_BYTES } from "./format.ts";
import type { Segment } from "./segment.ts";

const IN_MEMORY = 1;
const USED = 2;

export interface RowValues extends EntryIdentity {
  generation: number;
  offset: number;
  length: number;
  removeAtMs: number;
}

/** A short-lived view of one entry's row in the index. */
export class Row implements RowValues {
  readonly segment: Segment;
  readonly number: number;

  constructor(segment: Segment, number: number) {
    this.segment = segment;
    this.number = number;
  }

  static append(segment: Segment, values: RowValues): Row {
    const row = new Row(segment, segment.rowCount++);
    for (const name of ["keyHash", "entryHash", "generation", "offset", "length"] as const) {
      row.#write(ROW[name], values[name]);
    }
    row.removeAtMs = values.removeAtMs;
    return row;
  }

  get keyHash(): number {
    return this.#read(ROW.keyHash);
  }

  get entryHash(): number {
    return this.#read(ROW.entryHash);
  }

  get generation(): number {
    return this.#read(ROW.generation);
  }

  get offset(): number {
    return this.#read(ROW.offset);
  }

  get length(): number {
    return this.#read(ROW.length);
  }

  get alive(): boolean {
    return this.length > 0;
  }

  /** Rounded up to a second. */
  get removeAtMs(): number {
    const seconds = this.#read(ROW.removeAt);
    return seconds === NEVER ? Infinity : seconds * 1000;
  }

  set removeAtMs(ms: number) {
    const seconds = Math.min(Math.ceil(ms / 1000), NEVER);
    this.#write(ROW.removeAt, seconds);
    this.segment.earliestRemoveAt = Math.min(this.segment.earliestRemoveAt, seconds);
  }

  /** Whether the memory tier has this very entry. */
  get inMemory(): boolean {
    return this.#hasFlag(IN_MEMORY);
  }

  set inMemory(on: boolean) {
    this.#setFlag(IN_MEMORY, on);
  }

  /** Whether anyone has asked for it since it was written. */
  get used(): boolean {
    return this.#hasFlag(USED);
  }

  set used(on: boolean) {
    this.#setFlag(USED, on);
  }

  is({ keyHash, entryHash }: EntryIdentity): boolean {
    return this.keyHash === keyHash && this.entryHash === entryHash;
  }

  clear(): void {
    for (let at = 0; at < ROW_BYTES; at += 4) this.#write(at, 0);
  }

  #read(at: number): number {
    return this.segment.rows.getUint32(this.number * ROW_BYTES + at, true);
  }

  #write(at: number, value: number): void {
    this.segment.rows.setUint32(this.number * ROW_BYTES + at, value, true);
  }

  #hasFlag(flag: number): boolean {
    return (this.segment.flags[this.number]! & flag) !== 0;
  }

  #setFlag(flag: number, on: boolean): void {
    const flags = this.segment.flags[this.number]!;
    this.segment.flags[this.number] = on ? flags | flag : flags & ~flag;
  }
}

/** The segment's live rows, oldest first. Safe to walk while they change. */
export function* rowsIn(segment: Segment): Generator<Row, void> {
  for (let number = 0; number < segment.rowCount; number++) {
    const row = new Row(segment, number);
    if (row.alive) yield row;
  }
}
