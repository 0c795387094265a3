import { LRUCache } from "lru-cache";
import type { Purgeable, PurgeStatus } from "../purges.ts";
import { memberListDigest } from "../sync/messages.ts";
import { type Purge, type PurgeOrder, REVALIDATE_ALL, weightOf } from "./purge.ts";
import { type IndexedPurge, PurgeIndex } from "./purge-index.ts";
import { covers, formatStamp, formatVector, parseStamp, type Stamp, type VersionVector } from "./stamp.ts";

export interface LogLimits {
  /** The memory for purges. The oldest give way to a gap. */
  bytes: number;
  /** How many sources are remembered, unless more than that are unsettled. */
  sources: number;
  /** How far a source's last purge must lie behind the newest before stamps leave it out. Clocks may differ by this. */
  settleMs: number;
}

export const LOG_LIMITS: LogLimits = { bytes: 24 * 2 ** 20, sources: 256, settleMs: 3_600_000 };

/** The two times by which the log stays small however many replicas come and go. */
export interface LogHorizon {
  /** Stamps leave out the sources that have been quiet since this time. */
  settledMs: number;
  /** Sources that have been quiet since this time may have been forgotten altogether. */
  forgottenMs: number;
}

interface Source {
  last: Purge;
  /** Stands for the purges before `kept`. */
  gap: IndexedPurge | undefined;
  kept: Map<number, IndexedPurge>;
}

/**
 * The purges that one replica knows: a numbered run from each source. Nothing walks the store. An entry carries a stamp
 * of where the log stood, and is judged against what came later when it is next used.
 */
export class PurgeLog {
  /** The source under which this run numbers the purges that it accepts. */
  readonly source: string;
  readonly horizon: LogHorizon = { settledMs: 0, forgottenMs: 0 };
  /** Set in a remote, whose doubts concern no other site. */
  site: string | undefined;
  /** Told of each purge as it joins the log. */
  onAdd: (purge: Purge) => void = () => {};

  readonly #limits: LogLimits;
  readonly #nowMs: () => number;
  readonly #sources = new Map<string, Source>();
  readonly #marks = new PurgeIndex();
  readonly #parsed = new LRUCache<string, Stamp>({ max: 256 });
  /** The kept purges by position. */
  readonly #kept = new Map<number, IndexedPurge>();
  #bytes = 0;
  #newestMs = 0;
  #position = 1;
  #oldestPosition = 1;
  /** An entry that was last checked before this position may have missed a purge that is no longer in `#marks`. */
  #wholeFrom = 1;
  #stamp: string | undefined;
  #vector: string | undefined;
  #digest = { vector: "", digest: memberListDigest("") };

  constructor(source: string, nowMs: () => number, limits: LogLimits = LOG_LIMITS) {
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

  /** All that this log has, as text. */
  vector(): string {
    return (this.#vector ??= formatVector(this.#entries(-1)));
  }

  /** Sums up the vector. */
  digest(): string {
    const vector = this.vector();
    if (vector !== this.#digest.vector) this.#digest = { vector, digest: memberListDigest(vector) };
    return this.#digest.digest;
  }

  stamp(): string {
    const { settledMs } = this.horizon;
    return (this.#stamp ??= formatStamp({ settledMs, vector: new Map(this.#entries(settledMs)) }));
  }

  /** What the known purges say of the entry. Whether others may be unknown is for the caller to say. */
  statusOf(entry: Purgeable): PurgeStatus {
    if (entry.checked === this.#position) return "valid";
    const marks = this.#marks.find(entry.url, entry.tags, entry.checked);
    if (marks.length > 0 || entry.checked < this.#wholeFrom) {
      const stamp = this.#stampOf(entry);
      const missed = marks.filter((mark) => !covers(stamp, mark)).map(({ effect }) => effect);
      if (missed.includes("hard")) return "purged";
      if (missed.includes("doubt") || !this.#reachesBackTo(stamp)) return "unproven";
      if (missed.length > 0) return "softly-purged";
      // A peer's copy may have outlived purges that are still on their way here, and must not lose the proof.
      for (const [source, seq] of stamp.vector) if (seq > this.seqOf(source)) return "valid";
    }
    entry.stamp = this.stamp();
    entry.checked = this.#position;
    return "valid";
  }

  softlyPurgedAtMs(entry: Purgeable): number {
    const stamp = this.#stampOf(entry);
    const marks = this.#marks.find(entry.url, entry.tags, entry.checked);
    return Math.min(...marks.filter((mark) => mark.effect === "soft" && !covers(stamp, mark)).map(({ atMs }) => atMs));
  }

  accept({ effect, scope, names }: PurgeOrder): Purge {
    const atMs = Math.max(Math.floor(this.#nowMs()), this.#newestMs + 1);
    const purge = { source: this.source, seq: this.seqOf(this.source) + 1, atMs, effect, scope, names };
    this.#add(purge);
    return purge;
  }

  /** Has all that is stored revalidated. */
  revalidateAll(): Purge {
    return this.accept(this.site === undefined ? REVALIDATE_ALL : { ...REVALIDATE_ALL, names: [this.site] });
  }

  /** Takes those that carry on their source's run, and ignores repeats and those that come out of turn. */
  learn(purges: Iterable<Purge>): void {
    // Stamps from here have claimed to cover the time of a late one, and did not.
    if (this.restore(purges).isLate) this.revalidateAll();
  }

  /** As {@link learn}, for purges that this log's own journal kept. */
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
  raise({ settledMs = 0, forgottenMs = 0 }: Partial<LogHorizon>): void {
    const { horizon } = this;
    if (settledMs <= horizon.settledMs && forgottenMs <= horizon.forgottenMs) return;
    if (forgottenMs > horizon.forgottenMs) this.#wholeFrom = ++this.#position;
    horizon.forgottenMs = Math.max(horizon.forgottenMs, forgottenMs);
    horizon.settledMs = Math.max(horizon.settledMs, settledMs, forgottenMs);
    this.#newestMs = Math.max(this.#newestMs, horizon.settledMs);
    this.#stamp = undefined;
    for (const [id, source] of this.#sources) {
      if (source.last.atMs > horizon.forgottenMs || id === this.source) continue;
      for (const mark of source.kept.values()) this.#drop(source, mark);
      this.#sources.delete(id);
      this.#vector = undefined;
    }
  }

  /** Shortens stamps and forgets the oldest sources. Call it only while no purge older than `lagMs` can be missing. */
  settle(lagMs: number): void {
    const { settleMs, sources } = this.#limits;
    const settledMs = this.#newestMs - lagMs - settleMs;
    if (settledMs - this.horizon.settledMs > settleMs) this.raise({ settledMs });
    if (this.#sources.size <= sources) return;
    const lastTimes = Array.from(this.#sources.values(), ({ last }) => last.atMs).sort((a, b) => b - a);
    this.raise({ forgottenMs: Math.min(lastTimes[sources]!, this.horizon.settledMs) });
  }

  /** The purges that a log with this vector lacks, each source's in order. */
  *lackedBy(vector: VersionVector): Generator<Purge> {
    for (const source of this.#sources.keys()) yield* this.after(source, vector.get(source) ?? 0);
  }

  /** A gap for each source, which together stand for the whole log. */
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
    const mark: IndexedPurge = { source: id, seq, atMs, effect, scope, names, position: ++this.#position };
    const source = this.#sources.get(id) ?? { last: mark, gap: undefined, kept: new Map() };
    this.#sources.set(id, source);
    source.last = mark;
    this.#newestMs = Math.max(this.#newestMs, atMs);
    this.#stamp = this.#vector = undefined;
    if (effect === "gap") {
      source.gap = mark;
      this.#wholeFrom = mark.position;
    } else {
      source.kept.set(seq, mark);
      this.#kept.set(mark.position, mark);
      if (effect !== "doubt" || (names[0] ?? this.site) === this.site) this.#marks.add(mark);
      this.#bytes += weightOf(mark);
    }
    while (this.#bytes > this.#limits.bytes) {
      const oldest = this.#kept.get(this.#oldestPosition++);
      if (oldest) this.#drop(this.#sources.get(oldest.source)!, oldest);
    }
    this.onAdd(purge);
  }

  #drop(source: Source, mark: IndexedPurge): void {
    source.kept.delete(mark.seq);
    this.#kept.delete(mark.position);
    this.#marks.remove(mark);
    this.#bytes -= weightOf(mark);
    this.#wholeFrom = Math.max(this.#wholeFrom, mark.position);
    if (mark.seq > (source.gap?.seq ?? 0)) source.gap = { ...mark, ...REVALIDATE_ALL, effect: "gap" };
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
