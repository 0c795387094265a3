import { EventEmitter } from "node:events";
import { LRUCache } from "lru-cache";
import type { Purgeable, PurgeStatus } from "../purges.ts";
import { type Purge, type PurgeOrder, REVALIDATE_ALL, weightOf } from "./purge.ts";
import { type IndexedPurge, PurgeIndex } from "./purge-index.ts";
import {
  covers,
  formatStamp,
  formatVector,
  parseStamp,
  protocolDigest,
  type Stamp,
  type VersionVector,
} from "./stamp.ts";

export interface LogLimits {
  /** The memory for purges. Beyond it, the oldest are replaced by a gap. */
  bytes: number;
  /** How many sources are remembered. Those that were active after `settledMs` are kept even beyond this. */
  sources: number;
  /** How far a source's last purge must lie behind the newest before stamps leave it out. Clocks may differ by this. */
  settleMs: number;
}

export const LOG_LIMITS: LogLimits = { bytes: 24 * 2 ** 20, sources: 256, settleMs: 3_600_000 };

/** The two times that keep the log small however many replicas come and go. The field names are in the journal. */
export interface LogHorizon {
  /** Stamps leave out the sources that have been quiet since this time. */
  settledMs: number;
  /** Sources that have been quiet since this time may have been forgotten altogether. */
  forgottenMs: number;
}

interface Source {
  last: Purge;
  /** Replaces the purges before `kept`, which have been dropped. */
  gap: IndexedPurge | undefined;
  kept: Map<number, IndexedPurge>;
}

/**
 * The purges that one replica knows: a numbered sequence from each source. A purge never walks the store. Each entry
 * carries a stamp of the log's version, and is checked against the later purges when it is next used.
 */
export class PurgeLog extends EventEmitter<{ added: [Purge] }> {
  /** The source under which this process numbers the purges that it accepts. */
  readonly source: string;
  readonly horizon: LogHorizon = { settledMs: 0, forgottenMs: 0 };
  /** This site's name, if it is a remote. A remote's {@link revalidateAll} applies to no other site. */
  site: string | undefined;

  readonly #limits: LogLimits;
  readonly #nowMs: () => number;
  readonly #sources = new Map<string, Source>();
  readonly #index = new PurgeIndex();
  readonly #parsed = new LRUCache<string, Stamp>({ max: 256 });
  /** The kept purges by position. */
  readonly #kept = new Map<number, IndexedPurge>();
  #bytes = 0;
  #newestMs = 0;
  #position = 1;
  #oldestPosition = 1;
  /** An entry that was last checked before this position may have missed a purge that is no longer in the index. */
  #completeFrom = 1;
  #stamp: string | undefined;
  #vector: string | undefined;
  #digest = { vector: "", digest: protocolDigest("") };

  constructor(source: string, nowMs: () => number, limits: LogLimits = LOG_LIMITS) {
    super();
    this.source = source;
    this.#nowMs = nowMs;
    this.#limits = limits;
  }

  get size(): { purges: number; bytes: number; sources: number } {
    return { purges: this.#kept.size, bytes: this.#bytes, sources: this.#sources.size };
  }

  seqOf(source: string): number {
    return this.#sources.get(source)?.last.seq ?? 0;
  }

  /** The log's version vector, as text. */
  vector(): string {
    return (this.#vector ??= formatVector(this.#entries(-1)));
  }

  /** A digest of the vector. */
  digest(): string {
    const vector = this.vector();
    if (vector !== this.#digest.vector) this.#digest = { vector, digest: protocolDigest(vector) };
    return this.#digest.digest;
  }

  stamp(): string {
    const { settledMs } = this.horizon;
    return (this.#stamp ??= formatStamp({ settledMs, vector: new Map(this.#entries(settledMs)) }));
  }

  /** The entry's status according to the purges in this log. Whether the log is complete is the lease's concern. */
  statusOf(entry: Purgeable): PurgeStatus {
    if (entry.checked === this.#position) return "valid";
    const matches = this.#index.find(entry.url, entry.tags, entry.checked);
    if (matches.length > 0 || entry.checked < this.#completeFrom) {
      const stamp = this.#stampOf(entry);
      const missed = matches.filter((indexed) => !covers(stamp, indexed)).map(({ effect }) => effect);
      if (missed.includes("hard")) return "purged";
      if (missed.includes("revalidate") || !this.#reachesBackTo(stamp)) return "unproven";
      if (missed.length > 0) return "softly-purged";
      // A peer's stamp may cover purges that have not arrived here yet. Restamping would expose the copy to them.
      for (const [source, seq] of stamp.vector) if (seq > this.seqOf(source)) return "valid";
    }
    entry.stamp = this.stamp();
    entry.checked = this.#position;
    return "valid";
  }

  softlyPurgedAtMs(entry: Purgeable): number {
    const stamp = this.#stampOf(entry);
    const matches = this.#index.find(entry.url, entry.tags, entry.checked);
    return Math.min(
      ...matches.filter((indexed) => indexed.effect === "soft" && !covers(stamp, indexed)).map(({ atMs }) => atMs),
    );
  }

  accept({ effect, scope, names }: PurgeOrder): Purge {
    const atMs = Math.max(Math.floor(this.#nowMs()), this.#newestMs + 1);
    const purge = { source: this.source, seq: this.seqOf(this.source) + 1, atMs, effect, scope, names };
    this.#add(purge);
    return purge;
  }

  /** Adds a purge that makes every stored copy be revalidated. */
  revalidateAll(): Purge {
    return this.accept(this.site === undefined ? REVALIDATE_ALL : { ...REVALIDATE_ALL, names: [this.site] });
  }

  /** Adds the purges that come next in their source's sequence, and ignores repeats and those that are out of order. */
  merge(purges: Iterable<Purge>): void {
    // A purge from before `settledMs` would wrongly count as covered by the stamps already given out.
    if (this.restore(purges).isLate) this.revalidateAll();
  }

  /** As {@link merge}, for purges that this log's own journal kept. */
  restore(purges: Iterable<Purge>): { isLate: boolean } {
    let isLate = false;
    for (const purge of purges) {
      const known = this.seqOf(purge.source);
      if (purge.effect === "gap" ? purge.seq <= known : purge.seq !== known + 1) continue;
      isLate ||= purge.atMs <= this.horizon.settledMs && purge.atMs > this.horizon.forgottenMs;
      this.#add(purge);
    }
    return { isLate };
  }

  /** Moves the horizon up to another log's or to a saved one. */
  advanceHorizon({ settledMs = 0, forgottenMs = 0 }: Partial<LogHorizon>): void {
    const { horizon } = this;
    if (settledMs <= horizon.settledMs && forgottenMs <= horizon.forgottenMs) return;
    if (forgottenMs > horizon.forgottenMs) this.#completeFrom = ++this.#position;
    horizon.forgottenMs = Math.max(horizon.forgottenMs, forgottenMs);
    horizon.settledMs = Math.max(horizon.settledMs, settledMs, forgottenMs);
    this.#newestMs = Math.max(this.#newestMs, horizon.settledMs);
    this.#stamp = undefined;
    for (const [id, source] of this.#sources) {
      if (source.last.atMs > horizon.forgottenMs || id === this.source) continue;
      for (const indexed of source.kept.values()) this.#drop(source, indexed);
      this.#sources.delete(id);
      this.#vector = undefined;
    }
  }

  /** Shortens stamps and forgets the oldest sources. Call it only while no purge older than `lagMs` can be missing. */
  compact(lagMs: number): void {
    const { settleMs, sources } = this.#limits;
    const settledMs = this.#newestMs - lagMs - settleMs;
    if (settledMs - this.horizon.settledMs > settleMs) this.advanceHorizon({ settledMs });
    if (this.#sources.size <= sources) return;
    const lastTimes = Array.from(this.#sources.values(), ({ last }) => last.atMs).sort((a, b) => b - a);
    this.advanceHorizon({ forgottenMs: Math.min(lastTimes[sources]!, this.horizon.settledMs) });
  }

  /** The purges that a log with this vector lacks, each source's in order. */
  *missingFrom(vector: VersionVector): Generator<Purge> {
    for (const source of this.#sources.keys()) yield* this.after(source, vector.get(source) ?? 0);
  }

  /** A gap for each source. Together they can replace the whole log. */
  summary(): Purge[] {
    return Array.from(this.#sources.values(), ({ last }) => ({ ...last, ...REVALIDATE_ALL, effect: "gap" }));
  }

  *after(id: string, seq: number): Generator<Purge> {
    const source = this.#sources.get(id);
    if (!source) return;
    const gapSeq = source.gap?.seq ?? 0;
    if (seq < gapSeq) yield source.gap!;
    for (let next = Math.max(seq, gapSeq) + 1; next <= source.last.seq; next++) yield source.kept.get(next)!;
  }

  #add(purge: Purge): void {
    const { source: id, seq, atMs, effect, scope, names } = purge;
    const indexed: IndexedPurge = { source: id, seq, atMs, effect, scope, names, position: ++this.#position };
    const source = this.#sources.get(id) ?? { last: indexed, gap: undefined, kept: new Map() };
    this.#sources.set(id, source);
    source.last = indexed;
    this.#newestMs = Math.max(this.#newestMs, atMs);
    this.#stamp = this.#vector = undefined;
    if (effect === "gap") {
      source.gap = indexed;
      this.#completeFrom = indexed.position;
    } else {
      source.kept.set(seq, indexed);
      this.#kept.set(indexed.position, indexed);
      if (effect !== "revalidate" || (names[0] ?? this.site) === this.site) this.#index.add(indexed);
      this.#bytes += weightOf(indexed);
    }
    while (this.#bytes > this.#limits.bytes) {
      const oldest = this.#kept.get(this.#oldestPosition++);
      if (oldest) this.#drop(this.#sources.get(oldest.source)!, oldest);
    }
    this.emit("added", purge);
  }

  #drop(source: Source, indexed: IndexedPurge): void {
    source.kept.delete(indexed.seq);
    this.#kept.delete(indexed.position);
    this.#index.remove(indexed);
    this.#bytes -= weightOf(indexed);
    this.#completeFrom = Math.max(this.#completeFrom, indexed.position);
    if (indexed.seq > (source.gap?.seq ?? 0)) source.gap = { ...indexed, ...REVALIDATE_ALL, effect: "gap" };
  }

  #reachesBackTo(stamp: Stamp): boolean {
    if (stamp.settledMs < this.horizon.forgottenMs) return false;
    for (const { gap } of this.#sources.values()) if (gap && !covers(stamp, gap)) return false;
    return true;
  }

  #entries(afterMs: number): [string, number][] {
    const recent = [...this.#sources].filter(([, { last }]) => last.atMs > afterMs);
    return recent.map(([id, { last }]): [string, number] => [id, last.seq]).sort(([a], [b]) => (a < b ? -1 : 1));
  }

  #stampOf({ stamp: text }: Purgeable): Stamp {
    const stamp = this.#parsed.get(text) ?? parseStamp(text);
    if (stamp) this.#parsed.set(text, stamp);
    return stamp ?? { settledMs: -1, vector: new Map() };
  }
}
