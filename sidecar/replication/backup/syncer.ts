import { durationMs } from "../../../crds/fields/units.ts";
import type { BackupReport } from "../../../crds/site/replication-status.ts";
import { freshnessOf } from "../../cache/freshness.ts";
import { receivedOf } from "../../cache/view.ts";
import { parseVector } from "../../purge/log/stamp.ts";
import { HOME } from "../../purge/sync/sites.ts";
import { pause } from "../../runtime/wait.ts";
import { Copier } from "./copier.ts";
import type { BackupDependencies } from "./dependencies.ts";
import { markFilesForRefetch } from "./needs-refetch.ts";
import { GET_OVERVIEW, type InventoryOverview } from "./protocol.ts";
import type { BackupCopy } from "./store.ts";
import { type SyncErrors, SyncPass } from "./sync-pass.ts";

const TICK_MS = 500;
/** After a poll that found nothing, the pause is this many times what it took, which bounds the load on the home. */
const IDLE_FACTOR = 5;
const MAX_PAUSE_MS = 30_000;
/** An entry is listed only once its body is complete, which is later than its `receivedAtMs`, so polls overlap. */
const OVERLAP_MS = 2000;
const FIRST_RETRY_MS = 1000;

/**
 * Keeps a Backup current: by a full sync at each interval (a "survey" in the CRD and the logs), and by following purges
 * and changes in between.
 */
export class BackupSyncer {
  readonly #deps: BackupDependencies;
  readonly #copier: Copier;
  #overview: InventoryOverview | undefined;
  /** Why the last call for the overview failed. */
  #overviewError: string | undefined;
  /** The errors of the last full sync, and those since. Undefined until one has finished. */
  #errors: SyncErrors | undefined;
  #fullSync: SyncPass | undefined;
  /** When the next full sync is due: by the replica's clock, or in real time for a retry. */
  #due = { steadyMs: -Infinity, realMs: Infinity };
  #isRequested = false;
  #failures = 0;

  constructor(deps: BackupDependencies) {
    this.#deps = deps;
    this.#copier = new Copier(deps);
  }

  /** Resolves once the signal has aborted and all writes have finished. */
  async run(): Promise<void> {
    await Promise.all([this.#pollOverview(), this.#scheduleFullSyncs(), this.#followPurges(), this.#followChanges()]);
    await this.#copier.idle();
  }

  requestFullSync(): void {
    this.#isRequested = true;
  }

  report(): BackupReport {
    const { documents, bytes, limitBytes } = this.#deps.copies;
    const usage = { documents, bytes, limitBytes };
    const soFar = this.#fullSync?.errors;
    const { missing = 0, noRoom, failure = this.#overviewError } = this.#errors ?? (soFar?.noRoom ? soFar : {});
    if (noRoom) return { state: "Full", ...usage, missing, message: `the site does not fit: ${noRoom}` };
    if (failure) return { state: "Incomplete", ...usage, missing, message: failure.slice(0, 1024) };
    return { state: this.#errors ? "Complete" : "Copying", ...usage, missing };
  }

  /** Whether it lacks its body, or a purge has touched it. */
  readonly #isOutdated = (copy: BackupCopy): boolean =>
    !copy.body || copy.needsRefetch === true || this.#deps.purgeLog.statusOf(copy.purgeable) !== "valid";

  #isExpired(copy: BackupCopy, nowMs: number): boolean {
    const { settings } = this.#deps.config.current;
    const location = this.#copier.locate(copy);
    if (location?.id !== copy.id) return true;
    const { entry, isFile } = copy;
    if (isFile || nowMs - entry.receivedAtMs < durationMs(settings.interval)) return false;
    // Under Invalidate a copy never expires, and the home's heartbeat covers only what some store holds.
    const { rule } = location.lookup;
    return rule.strategy === "Invalidate" || freshnessOf(receivedOf(entry), rule).freshUntilMs <= nowMs;
  }

  async #pollOverview(): Promise<void> {
    const { links, signal, isLinked, config } = this.#deps;
    do {
      try {
        const mayCall = isLinked() && config.current.naming;
        this.#overview = mayCall
          ? await links.rpc.call(HOME, GET_OVERVIEW, { report: this.report() }, signal)
          : undefined;
        this.#overviewError = undefined;
      } catch (error) {
        [this.#overview, this.#overviewError] = [undefined, (error as Error).message];
      }
    } while (await pause(TICK_MS, signal));
  }

  async #scheduleFullSyncs(): Promise<void> {
    const { clock, signal } = this.#deps;
    while (await pause(TICK_MS / 5, signal)) {
      const isDue =
        this.#isRequested || clock.steadyMs() >= this.#due.steadyMs || performance.now() >= this.#due.realMs;
      if (this.#overview && isDue) await this.#syncAll(this.#overview);
    }
  }

  async #syncAll({ files, replicas }: InventoryOverview): Promise<void> {
    const { clock, config, signal, log } = this.#deps;
    this.#isRequested = false;
    const pass = (this.#fullSync = new SyncPass(this.#deps, this.#copier));
    const [nowMs, steadyMs, startMs] = [clock.nowMs(), clock.steadyMs(), performance.now()];
    // The pages that are only in the home's stores come last, in case not everything fits.
    await pass.files(files.replica);
    if (config.current.naming?.hasPages) {
      await pass.sitemaps();
      for (const replica of replicas) await pass.stored(replica);
    }
    await pass.renew((copy) => this.#isOutdated(copy) || this.#isExpired(copy, nowMs));
    if (signal.aborted) return;

    const before = this.report().state;
    [this.#errors, this.#fullSync] = [pass.errors, undefined];
    const tookMs = performance.now() - startMs;
    this.#due = { steadyMs: steadyMs + tookMs + durationMs(config.current.settings.interval), realMs: Infinity };
    if (pass.errors.failure) this.#scheduleRetry();
    else this.#failures = 0;
    const { state, message, ...counts } = this.report();
    if (message) log.warn({ ...counts, cause: message }, "the backup does not hold the whole site");
    else if (state !== before) log.info(counts, "the backup holds the whole site");
  }

  #scheduleRetry(): void {
    if (this.#due.realMs === Infinity) this.#due.realMs = performance.now() + FIRST_RETRY_MS * 2 ** this.#failures++;
  }

  async #followPurges(): Promise<void> {
    const { copies, purgeLog, signal } = this.#deps;
    let [vector, puts] = [purgeLog.vector(), copies.puts];
    while (await pause(TICK_MS, signal)) {
      // A write counts too, because a copy may be stored after the purge that applies to it has arrived.
      if (!this.#overview || (vector === purgeLog.vector() && puts === copies.puts)) continue;
      markFilesForRefetch(copies, purgeLog, parseVector(vector));
      [vector, puts] = [purgeLog.vector(), copies.puts];
      const pass = new SyncPass(this.#deps, this.#copier);
      await pass.renew(this.#isOutdated);
      this.#addErrors(pass.errors);
    }
  }

  /** Copies the files that change and the pages that the home stores, once the first full sync has finished. */
  async #followChanges(): Promise<void> {
    const { copies, config, signal } = this.#deps;
    let [edition, listedMs] = ["", new Map<string, number>()];
    for (let pauseMs = TICK_MS; await pause(pauseMs, signal);) {
      const { files, replicas = [] } = this.#overview ?? {};
      if (!files || !this.#errors) continue;
      const pass = new SyncPass(this.#deps, this.#copier);
      const [startMs, { puts }, before] = [performance.now(), copies, listedMs];
      if (files.edition !== edition) await pass.files(files.replica);
      [edition, listedMs] = [files.edition, new Map()];
      for (const replica of config.current.naming?.hasPages ? replicas : []) {
        const sinceMs = before.get(replica) ?? 0;
        listedMs.set(replica, (await pass.stored(replica, sinceMs - OVERLAP_MS)) ?? sinceMs);
      }
      this.#addErrors(pass.errors);
      const idleMs = copies.puts === puts ? (performance.now() - startMs) * IDLE_FACTOR : 0;
      pauseMs = Math.min(Math.max(TICK_MS, idleMs), MAX_PAUSE_MS);
    }
  }

  #addErrors({ missing, noRoom, failure }: SyncErrors): void {
    if (failure) this.#scheduleRetry();
    for (const total of [this.#errors, this.#fullSync?.errors]) {
      if (!total) continue;
      total.missing = Math.max(total.missing, missing);
      total.noRoom ??= noRoom;
      total.failure ??= failure;
    }
  }
}
