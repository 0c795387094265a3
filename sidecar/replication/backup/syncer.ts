import { setTimeout as sleep } from "node:timers/promises";
import { durationMs } from "../../../crds/fields/units.ts";
import type { BackupSettings } from "../../../crds/site/backup.ts";
import type { BackupReport } from "../../../crds/site/replication-status.ts";
import { freshnessOf } from "../../cache/freshness.ts";
import { receivedOf } from "../../cache/view.ts";
import type { PurgeLog } from "../../purge/log/log.ts";
import { parseVector } from "../../purge/log/stamp.ts";
import type { Context } from "../../runtime/component.ts";
import type { DocumentNaming } from "./catalog.ts";
import { filesToRefetch } from "./needs-refetch.ts";
import { type InventoryOverview, OVERVIEW_CALL } from "./protocol.ts";
import type { BackupCopy } from "./store.ts";
import { type Shortfall, SyncPass, type SyncPassDependencies } from "./sync-pass.ts";

const TICK_MS = 500;
/** Looking for news takes at most about one part in this many of the home's time, however large its store. */
const IDLE_FACTOR = 5;
const LONGEST_PAUSE_MS = 30_000;
/** An entry is listed only once its body is whole, which is after the time that it bears. */
const OVERLAP_MS = 2000;
const FIRST_RETRY_MS = 1000;

export interface BackupSyncerDependencies extends SyncPassDependencies, Pick<Context, "clock" | "log"> {
  purgeLog: PurgeLog;
  catalog(): DocumentNaming;
  settings(): BackupSettings;
  sitemaps(): { urls: string[]; isGuess: boolean };
  /** Whether there is a link, and the home has said its terms. */
  isLinked(): boolean;
}

/** Keeps the shelf current: by a survey of everything now and then, and by following the news in between. */
export class BackupSyncer {
  readonly #parts: BackupSyncerDependencies;
  #overview: InventoryOverview | undefined;
  /** Why the home gives none. */
  #refusal: string | undefined;
  /** Of the last survey, with what has failed since. */
  #shortfall: Shortfall | undefined;
  #survey: SyncPass | undefined;
  /** By the replica's clock, and for a retry in real time. */
  #due = { steadyMs: -Infinity, realMs: Infinity };
  #isAsked = false;
  #setbacks = 0;

  constructor(parts: BackupSyncerDependencies) {
    this.#parts = parts;
  }

  /** Resolves once the signal has aborted. */
  async run(): Promise<void> {
    await Promise.all([this.#keepInTouch(), this.#surveyOften(), this.#followPurges(), this.#followNews()]);
  }

  surveySoon(): void {
    this.#isAsked = true;
  }

  report(): BackupReport {
    const { documents, bytes, limitBytes } = this.#parts.shelf;
    const held = { documents, bytes, limitBytes };
    const soFar = this.#survey?.shortfall;
    const { missing = 0, noRoom, failure = this.#refusal } = this.#shortfall ?? (soFar?.noRoom ? soFar : {});
    if (noRoom) return { state: "Full", ...held, missing, message: `the site does not fit: ${noRoom}` };
    if (failure) return { state: "Incomplete", ...held, missing, message: failure.slice(0, 1024) };
    return { state: this.#shortfall ? "Complete" : "Copying", ...held, missing };
  }

  /** Whether it lacks its body, or a purge has touched it. */
  readonly #isBehind = (copy: BackupCopy): boolean =>
    !copy.body || copy.isSuspect === true || this.#parts.purgeLog.statusOf(copy.probe) !== "valid";

  #isExpired(copy: BackupCopy, nowMs: number): boolean {
    const { copier, settings } = this.#parts;
    const place = copier.placeOf(copy);
    if (place?.id !== copy.id) return true;
    const { entry, isFile } = copy;
    if (isFile || nowMs - entry.receivedAtMs < durationMs(settings().interval)) return false;
    // Under Invalidate a copy never expires, and the home's heartbeat covers only what some store holds.
    const { rule } = place.lookup;
    return rule.strategy === "Invalidate" || freshnessOf(receivedOf(entry), rule).freshUntilMs <= nowMs;
  }

  /** Resolves to false once the signal has aborted. */
  #pause(ms = TICK_MS): Promise<boolean> {
    return sleep(ms, true, { signal: this.#parts.signal }).catch(() => false);
  }

  async #keepInTouch(): Promise<void> {
    const { links, signal, isLinked } = this.#parts;
    do {
      try {
        const body = { report: this.report() };
        this.#overview = isLinked()
          ? ((await links.call(OVERVIEW_CALL, body, signal)) as InventoryOverview)
          : undefined;
        this.#refusal = undefined;
      } catch (error) {
        [this.#overview, this.#refusal] = [undefined, (error as Error).message];
      }
    } while (await this.#pause());
  }

  async #surveyOften(): Promise<void> {
    const { clock, catalog, sitemaps, settings, signal, log } = this.#parts;
    while (await this.#pause(TICK_MS / 5)) {
      const overview = this.#overview;
      const isDue = this.#isAsked || clock.steadyMs() >= this.#due.steadyMs || performance.now() >= this.#due.realMs;
      if (!overview || !isDue) continue;
      this.#isAsked = false;
      const round = (this.#survey = new SyncPass(this.#parts));
      const { urls, isGuess } = sitemaps();
      const [nowMs, steadyMs, startMs] = [clock.nowMs(), clock.steadyMs(), performance.now()];
      // What nobody has listed comes last, in case not all of it fits.
      await round.files(overview.files.replica);
      if (catalog().hasPages) await round.sitemaps(urls, isGuess);
      if (catalog().hasPages) for (const replica of overview.replicas) await round.stored(replica);
      await round.renew((copy) => this.#isBehind(copy) || this.#isExpired(copy, nowMs));
      if (signal.aborted) return;

      const before = this.report().state;
      [this.#shortfall, this.#survey] = [round.shortfall, undefined];
      const tookMs = performance.now() - startMs;
      this.#due = { steadyMs: steadyMs + tookMs + durationMs(settings().interval), realMs: Infinity };
      if (round.shortfall.failure) this.#retry();
      else this.#setbacks = 0;
      const { state, message, ...counts } = this.report();
      if (message) log.warn({ ...counts, cause: message }, "the backup does not hold the whole site");
      else if (state !== before) log.info(counts, "the backup holds the whole site");
    }
  }

  #retry(): void {
    if (this.#due.realMs === Infinity) this.#due.realMs = performance.now() + FIRST_RETRY_MS * 2 ** this.#setbacks++;
  }

  async #followPurges(): Promise<void> {
    const { shelf, purgeLog } = this.#parts;
    let [vector, puts] = [purgeLog.vector(), shelf.puts];
    while (await this.#pause()) {
      // A copy may arrive after the purge that overtook it.
      if (!this.#overview || (vector === purgeLog.vector() && puts === shelf.puts)) continue;
      filesToRefetch(shelf, purgeLog, parseVector(vector));
      [vector, puts] = [purgeLog.vector(), shelf.puts];
      const round = new SyncPass(this.#parts);
      await round.renew(this.#isBehind);
      this.#add(round.shortfall);
    }
  }

  /** Takes up the files that change and the pages that the home stores, once the first survey is over. */
  async #followNews(): Promise<void> {
    const { shelf, catalog } = this.#parts;
    let [edition, listedMs] = ["", new Map<string, number>()];
    for (let pauseMs = TICK_MS; await this.#pause(pauseMs);) {
      const { files, replicas = [] } = this.#overview ?? {};
      if (!files || !this.#shortfall) continue;
      const [round, startMs, { puts }, before] = [new SyncPass(this.#parts), performance.now(), shelf, listedMs];
      if (files.edition !== edition) await round.files(files.replica);
      [edition, listedMs] = [files.edition, new Map()];
      for (const replica of catalog().hasPages ? replicas : []) {
        const sinceMs = before.get(replica) ?? 0;
        listedMs.set(replica, (await round.stored(replica, sinceMs - OVERLAP_MS)) ?? sinceMs);
      }
      this.#add(round.shortfall);
      const idleMs = shelf.puts === puts ? (performance.now() - startMs) * IDLE_FACTOR : 0;
      pauseMs = Math.min(Math.max(TICK_MS, idleMs), LONGEST_PAUSE_MS);
    }
  }

  #add({ missing, noRoom, failure }: Shortfall): void {
    if (failure) this.#retry();
    for (const total of [this.#shortfall, this.#survey?.shortfall]) {
      if (!total) continue;
      total.missing = Math.max(total.missing, missing);
      total.noRoom ??= noRoom;
      total.failure ??= failure;
    }
  }
}
