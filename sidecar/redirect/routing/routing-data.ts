import { setTimeout as sleep } from "node:timers/promises";
import { durationMs, timerMs } from "../../../crds/fields/units.ts";
import type { RedirectorSettings } from "../../../crds/redirector.ts";
import type { RoutingReport } from "../../../crds/redirector/report.ts";
import type { Bundle, RedirectorConfig } from "../../../crds/rendered.ts";
import type { Component, Context, PreparedChange } from "../../runtime/component.ts";
import { loadRoutingTable } from "./load.ts";
import type { RoutingTable } from "./table.ts";

type Settings = RedirectorSettings["routing"];

const FIRST_RETRY_MS = 2000;
const LAST_RETRY_MS = 15 * 60_000;

/** Keeps the last good table, and loads the next one when it is due. */
export class RoutingData implements Component<RedirectorConfig> {
  readonly #context: Context;
  readonly #warm: (table: RoutingTable) => Promise<void>;
  #settings: Settings;
  #stop = new AbortController();
  #running = Promise.resolve();
  #attempted = Promise.withResolvers<void>();
  #fault: string | undefined;
  loaded: { table: RoutingTable; atMs: number } | undefined;
  readonly loads = { success: 0, failure: 0 };

  /** `warm` is awaited with each new table before that table is put to use. */
  constructor(context: Context, warm: (table: RoutingTable) => Promise<void>) {
    this.#context = context;
    this.#warm = warm;
  }

  prepare({ config }: Bundle<RedirectorConfig>): PreparedChange {
    return { commit: () => this.#configure(config.redirector.routing) };
  }

  #configure(settings: Settings): void {
    if (JSON.stringify(settings) === JSON.stringify(this.#settings)) return;
    this.#settings = settings;
    this.#stop.abort();
    const { signal } = (this.#stop = new AbortController());
    if (settings) this.#running = this.#running.then(() => this.#keepLoading(settings, signal));
    else this.loaded = this.#fault = undefined;
  }

  async #keepLoading({ sources, reloadAfter }: NonNullable<Settings>, signal: AbortSignal): Promise<void> {
    const { host, clock, log } = this.#context;
    let retryMs = FIRST_RETRY_MS;
    while (!signal.aborted) {
      let waitMs = durationMs(reloadAfter);
      try {
        const table = await loadRoutingTable(sources, host.dataDir, signal);
        await this.#warm(table);
        signal.throwIfAborted();
        this.loaded = { table, atMs: clock.nowMs() };
        this.#fault = undefined;
        this.loads.success++;
        retryMs = FIRST_RETRY_MS;
        log.info({ prefixes: table.data.prefixes, links: table.data.links }, "routing data loaded");
      } catch (error) {
        if (signal.aborted) return;
        const fault = (error as Error).message.slice(0, 1024);
        if (fault !== this.#fault) log.warn({ fault }, "routing data not loaded");
        this.#fault = fault;
        this.loads.failure++;
        waitMs = Math.min(waitMs, retryMs);
        retryMs = Math.min(retryMs * 2, LAST_RETRY_MS);
      }
      this.#attempted.resolve();
      for (; waitMs > 0 && !signal.aborted; waitMs -= timerMs(waitMs)) {
        await sleep(timerMs(waitMs), undefined, { signal }).catch(() => {});
      }
    }
  }

  /** Resolves once the first load has succeeded or failed. */
  async settled(): Promise<void> {
    if (this.#settings) await this.#attempted.promise;
  }

  report(): RoutingReport | undefined {
    if (!this.#settings) return undefined;
    const message = this.#fault;
    if (!this.loaded) return message === undefined ? { state: "Loading" } : { state: "Failed", message };
    const { prefixes, links } = this.loaded.table.data;
    const table = { prefixes, links, loadedAt: new Date(this.loaded.atMs).toISOString() };
    return message === undefined ? { state: "Loaded", ...table } : { state: "Stale", message, ...table };
  }

  async close(): Promise<void> {
    this.#stop.abort();
    this.#attempted.resolve();
    await this.#running;
  }
}
