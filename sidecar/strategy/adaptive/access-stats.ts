import { LRUCache } from "lru-cache";
import type { AdaptiveChoice } from "../../../crds/policy/adaptation.ts";
import type { DocumentRef } from "../document-owners.ts";
import type { ReplayHistory } from "./replay.ts";
import { addRun, type RequestBurst, type Update } from "./timeline.ts";
import type { VersionObservation } from "./versions.ts";

/** What a replica has seen of one document. */
export interface DocumentStats {
  /** Where the policy states its rule. */
  source: string;
  /** Its keeper's last answer. */
  verdict: StatsReply;
  /** These two are emptied by each report. */
  runs: RequestBurst[];
  updates: Update[];
  /** The last response from upstream for each variant. */
  looks: Map<number, VersionObservation> | undefined;
  traits: Pick<ReplayHistory, "bytes" | "dated" | "checkable"> | undefined;
  delayMs: number | undefined;
}

/** A page's news, for its keeper. Times count from the report, so that clocks need not agree. */
export interface StatsReport extends DocumentRef, Pick<DocumentStats, "source" | "updates" | "traits"> {
  choice: StatsReply["own"];
  runs: [firstMs: number, lastMs: number, count: number][];
  delayMs: number;
}

/** A keeper's answer to a report. */
export interface StatsReply {
  own?: AdaptiveChoice;
  /** For the rule's documents that have none of their own. */
  common?: AdaptiveChoice;
}

const NO_VERDICT: StatsReply = {};
/** Bounds the URLs, which clients choose. */
const BYTES_PER_DOCUMENT = 1024;

function averaged(before: number | undefined, latest: number): number {
  return before === undefined ? latest : before + (latest - before) / 8;
}

/** One replica's record of the documents that it serves under Adaptive. */
export class AccessStats {
  grainMs = Infinity;
  /** By the rule's source: what some keeper last said, for documents that their own has said nothing of. */
  readonly #common = new Map<string, AdaptiveChoice>();
  #pages = new LRUCache<string, DocumentStats>({ max: 1 });
  #delayMs: number | undefined;

  resize(max: number): void {
    if (max === this.#pages.max) return;
    const pages = new LRUCache<string, DocumentStats>({
      max,
      maxSize: Math.max(max, 256) * BYTES_PER_DOCUMENT,
      sizeCalculation: (_page, url) => url.length,
    });
    this.#pages.rforEach((page, url) => pages.set(url, page));
    this.#pages = pages;
  }

  choiceFor(url: string, source: string): AdaptiveChoice | undefined {
    return this.#choiceOf(this.#pages.peek(url)?.verdict ?? NO_VERDICT, source);
  }

  pageFor(url: string, source: string): DocumentStats {
    let page = this.#pages.get(url);
    if (page) return page;
    page = {
      source,
      verdict: NO_VERDICT,
      runs: [],
      updates: [],
      looks: undefined,
      traits: undefined,
      delayMs: undefined,
    };
    // A copy, since the request's text would otherwise keep its whole head alive.
    this.#pages.set(Buffer.from(url, "latin1").toString("latin1"), page);
    return page;
  }

  /** On the hit path. Gives the document's strategy. */
  noteRequest(url: string, source: string, nowMs: number): AdaptiveChoice | undefined {
    const page = this.pageFor(url, source);
    page.source = source;
    if (this.grainMs !== Infinity) addRun(page.runs, { firstMs: nowMs, lastMs: nowMs, count: 1 }, this.grainMs);
    return this.#choiceOf(page.verdict, source);
  }

  noteDelay(page: DocumentStats, delayMs: number): void {
    page.delayMs = averaged(page.delayMs, delayMs);
    this.#delayMs = averaged(this.#delayMs, delayMs);
  }

  /** Takes the news out of each page as it is reached. Gives undefined for a page that has none. */
  *reports(nowMs: () => number): Generator<StatsReport | undefined> {
    // Use reorders them meanwhile.
    const pages = [...this.#pages.entries()];
    for (const [url, page] of pages) {
      const { source, verdict, runs, updates, traits, delayMs = this.#delayMs ?? 0 } = page;
      if (runs.length + updates.length === 0) {
        yield undefined;
        continue;
      }
      const atMs = nowMs();
      [page.runs, page.updates] = [[], []];
      yield {
        url,
        source,
        choice: verdict.own,
        traits,
        delayMs,
        runs: runs.map(({ firstMs, lastMs, count }) => [firstMs - atMs, lastMs - atMs, count]),
        updates: updates.map((update) => ({ ...update, atMs: update.atMs - atMs })),
      };
    }
  }

  hear({ url, source }: StatsReport, verdict: StatsReply): void {
    const page = this.#pages.peek(url);
    if (page) page.verdict = verdict;
    if (verdict.common) this.#common.set(source, verdict.common);
  }

  #choiceOf({ own, common }: StatsReply, source: string): AdaptiveChoice | undefined {
    return own ?? common ?? this.#common.get(source);
  }
}
