import type { Logger } from "pino";
import type { Clock } from "../../runtime/clock.ts";

const RETRY_MS = 5000;
const FULL_CODES = new Set(["ENOSPC", "EDQUOT"]);

/** A full disk is still read. A failing one is left alone, and a stalled one is not even touched to delete. */
export type DiskCondition = { state: "ok" } | { state: "full" | "failing" | "stalled"; message: string };

/** Whether the disk can be used, and when to try it again. */
export class DiskHealth {
  condition: DiskCondition = { state: "ok" };
  errors = 0;
  #retryAtMs = 0;
  readonly #clock: Clock;
  readonly #log: Logger;

  constructor(clock: Clock, log: Logger) {
    this.#clock = clock;
    this.#log = log;
  }

  get writable(): boolean {
    return this.condition.state === "ok";
  }

  get readable(): boolean {
    return this.writable || this.condition.state === "full";
  }

  get retryIsDue(): boolean {
    return this.#clock.steadyMs() >= this.#retryAtMs;
  }

  fail(error: unknown): void {
    const { code = "", message } = error as NodeJS.ErrnoException;
    this.errors++;
    if (FULL_CODES.has(code)) this.#enter("full", `${message}; enlarge the volume or lower spec.store.disk`);
    else this.#enter("failing", `${message}; check the volume and its permissions`);
  }

  stall(): void {
    if (this.condition.state !== "stalled") this.errors++;
    this.#enter("stalled", "the volume has stopped answering; check its device or server");
  }

  postponeRetry(): void {
    this.#retryAtMs = this.#clock.steadyMs() + RETRY_MS;
  }

  recover(): void {
    if (!this.writable) this.#log.info("the disk tier works again");
    this.condition = { state: "ok" };
  }

  #enter(state: "full" | "failing" | "stalled", message: string): void {
    if (state !== this.condition.state) this.#log.warn({ state }, `new entries are kept in memory only: ${message}`);
    this.condition = { state, message };
    this.postponeRetry();
  }
}
