import type { EntryIdentity } from "./format.ts";
import { Row, rowsIn } from "./row.ts";
import { MAX_ROWS, type Segment } from "./segment.ts";

const END = 0;
const MIN_BUCKETS = 16;

/**
 * Finds rows by the hash of their key. A Map would take five times the memory and put a million objects before the
 * garbage collector. Here a chain runs through the segments' `links`, each a segment's slot and a row's number.
 */
export class RowTable {
  size = 0;
  /** By slot. None has slot 0, so that no link to a row equals END. */
  readonly #segments: (Segment | undefined)[] = [undefined];
  #buckets = new Uint32Array(MIN_BUCKETS);

  get bytes(): number {
    return this.#buckets.byteLength;
  }

  enter(segment: Segment): void {
    const free = this.#segments.indexOf(undefined, 1);
    segment.slot = free < 0 ? this.#segments.length : free;
    this.#segments[segment.slot] = segment;
  }

  /** Kills the segment's rows, in memory only. */
  leave(segment: Segment): void {
    for (const row of rowsIn(segment)) this.remove(row);
    this.#segments[segment.slot] = undefined;
    if (this.size * 8 < this.#buckets.length) this.resizeFor(this.size);
  }

  add(row: Row): void {
    this.#link(row);
    row.segment.liveRows++;
    row.segment.liveBytes += row.length;
    if (++this.size > 2 * this.#buckets.length) this.resizeFor(this.size);
  }

  /** Kills the row, in memory only. */
  remove(row: Row): void {
    const target = linkTo(row);
    let links: Uint32Array = this.#buckets;
    let at = row.keyHash % links.length;
    while (links[at] !== target) {
      const before = this.#follow(links[at]!);
      links = before.segment.links;
      at = before.number;
    }
    links[at] = row.segment.links[row.number]!;
    row.segment.liveRows--;
    row.segment.liveBytes -= row.length;
    row.clear();
    this.size--;
  }

  /** The last added first. Now and then one belongs to another key with the same hash. */
  withKey(keyHash: number): Row[] {
    const rows = [];
    for (let link = this.#buckets[keyHash % this.#buckets.length]!; link !== END;) {
      const row = this.#follow(link);
      if (row.keyHash === keyHash) rows.push(row);
      link = row.segment.links[row.number]!;
    }
    return rows;
  }

  find(identity: EntryIdentity): Row | undefined {
    return this.withKey(identity.keyHash).find((row) => row.is(identity));
  }

  resizeFor(rows: number): void {
    const old = this.#buckets;
    this.#buckets = new Uint32Array(Math.max(MIN_BUCKETS, rows));
    const chain: Row[] = [];
    for (let link of old) {
      while (link !== END) {
        const row = this.#follow(link);
        chain.push(row);
        link = row.segment.links[row.number]!;
      }
      while (chain.length > 0) this.#link(chain.pop()!);
    }
  }

  #link(row: Row): void {
    const bucket = row.keyHash % this.#buckets.length;
    row.segment.links[row.number] = this.#buckets[bucket]!;
    this.#buckets[bucket] = linkTo(row);
  }

  #follow(link: number): Row {
    return new Row(this.#segments[Math.floor(link / MAX_ROWS)]!, link % MAX_ROWS);
  }
}

function linkTo({ segment, number }: Row): number {
  return segment.slot * MAX_ROWS + number;
}
