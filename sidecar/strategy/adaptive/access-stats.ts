import { LRUCache } from "lru-cache";
import type { AdaptiveChoice } from "../../../crds/policy/adaptation.ts";
import type { Clock } from "../../runtime/clock.ts";
import { flatten } from "../../runtime/flatten.ts";
import type { DocumentRef } from "../document-owners.ts";
import type { ReplayHistory } from "./replay.ts";
import { addBurst, type RequestBurst, type Update } from "./timeline.ts";
import type { VersionObservation } from "./versions.ts";

/** What a replica has seen of one document. */
export interface DocumentStats {
  /** Where the policy states its rule. */
  source: string;
  /** Its owner's last reply. */
  reply: StatsReply;
  /** These two are emptied by each report. */
  bursts: RequestBurst[];
  updates: Update[];
  /** The last response from upstream for each variant. */
  versions?: Map<number, VersionObservation>;
  traits?: Pick<ReplayHistory, "bytes" | "dated" | "checkable">;
  delayMs?: number;
}

/**
 * What a replica has seen of a document since its last report to the owner. The field names are wire names. Times count
 * from the report, so that clocks need not agree.
 */
export interface StatsReport extends DocumentRef, Pick<DocumentStats, "source" | "updates" | "traits"> {
  choice: StatsReply["own"];
  /** The request bursts. See {@link burstsIn}. */
  runs: [firstMs: number, lastMs: number, count: number][];
  delayMs: number;
}

/** An owner's reply to a report. The field names are wire names. */
export interface StatsReply {
  own?: AdaptiveChoice;
  /** For the rule's documents that have none of their own. */
  common?: AdaptiveChoice;
}

export function burstsIn({ runs }: StatsReport, nowMs: number): RequestBurst[] {
  return runs.map(([firstMs, lastMs, count]) => ({ firstMs: nowMs + firstMs, lastMs: nowMs + lastMs, count }));
}

const NO_REPLY: StatsReply = {};
/** Bounds the memory for URLs, whose length clients choose. */
const BYTES_PER_DOCUMENT = 1024;

/** The same entries in a cache for `max` documents. An LRUCache cannot be resized in place. */
export function resized<Value extends object>(
  cache: LRUCache<string, Value>,
  max: number,
  averageBytes: number,
  sizeCalculation: (value: Value, url: string) => number,
): LRUCache<string, Value> {
  if (max === cache.max) return cache;
  const next = new LRUCache({ max, maxSize: Math.max(max, 256) * averageBytes, sizeCalculation });
  cache.rforEach((value, url) => next.set(url, value));
  return next;
}

function averaged(before: number | undefined, latest: number): number {
  return before === undefined ? latest : before + (latest - before) / 8;
}

/** One replica's record of the documents that it serves under Adaptive. */
export class AccessStats {
  /** By the rule's source: the last common choice from any owner, for documents that have had no reply yet. */
  readonly #common = new Map<string, AdaptiveChoice>();
  #documents = new LRUCache<string, DocumentStats>({ max: 1 });
  #delayMs: number | undefined;
  #bucketMs = Infinity;

  configure(maxDocuments: number, bucketMs: number): void {
    this.#bucketMs = bucketMs;
    this.#documents = resized(this.#documents, maxDocuments, BYTES_PER_DOCUMENT, (_stats, url) => url.length);
  }

  choiceFor(url: string, source: string): AdaptiveChoice | undefined {
    return this.#choiceOf(this.#documents.peek(url)?.reply ?? NO_REPLY, source);
  }

  statsFor(url: string, source: string): DocumentStats {
    let document = this.#documents.get(url);
    if (document) return document;
    document = { source, reply: NO_REPLY, bursts: [], updates: [] };
    // A copy, since the request's text would otherwise keep its whole head alive.
    this.#documents.set(flatten(url), document);
    return document;
  }

  /** On the hit path. Gives the document's strategy. */
  recordRequest(url: string, source: string, nowMs: number): AdaptiveChoice | undefined {
    const document = this.statsFor(url, source);
    document.source = source;
    if (this.#bucketMs !== Infinity)
      addBurst(document.bursts, { firstMs: nowMs, lastMs: nowMs, count: 1 }, this.#bucketMs);
    return this.#choiceOf(document.reply, source);
  }

  recordDelay(document: DocumentStats, delayMs: number): void {
    document.delayMs = averaged(document.delayMs, delayMs);
    this.#delayMs = averaged(this.#delayMs, delayMs);
  }

  /** Moves each document's new requests and updates into a report, lazily. Yields undefined for one that has none. */
  *reports(clock: Clock): Generator<StatsReport | undefined> {
    // A snapshot, because requests reorder the cache meanwhile.
    const documents = [...this.#documents.entries()];
    for (const [url, document] of documents) {
      const { source, reply, bursts, updates, traits, delayMs = this.#delayMs ?? 0 } = document;
      if (bursts.length + updates.length === 0) {
        yield undefined;
        continue;
      }
      const atMs = clock.nowMs();
      [document.bursts, document.updates] = [[], []];
      yield {
        url,
        source,
        choice: reply.own,
        traits,
        delayMs,
        runs: bursts.map(({ firstMs, lastMs, count }) => [firstMs - atMs, lastMs - atMs, count]),
        updates: updates.map((update) => ({ ...update, atMs: update.atMs - atMs })),
      };
    }
  }

  applyReply({ url, source }: StatsReport, reply: StatsReply): void {
    const document = this.#documents.peek(url);
    if (document) document.reply = reply;
    if (reply.common) this.#common.set(source, reply.common);
  }

  #choiceOf({ own, common }: StatsReply, source: string): AdaptiveChoice | undefined {
    return own ?? common ?? this.#common.get(source);
  }
}
