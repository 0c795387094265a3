import type { Logger } from "pino";
import { timerMs } from "../../crds/fields/units.ts";

/** Runs work at an interval, and never overlaps two runs. */
export class PeriodicTask {
  readonly #work: (signal: AbortSignal) => Promise<void>;
  readonly #log: Logger;
  readonly #stopping = new AbortController();
  #everyMs = Infinity;
  #timer: NodeJS.Timeout | undefined;
  #running: Promise<void> | undefined;

  constructor(log: Logger, work: (signal: AbortSignal) => Promise<void>) {
    this.#log = log;
    this.#work = work;
  }

  /**
   * Sets the interval; Infinity pauses. An unchanged interval keeps its timer, so that frequent edits cannot starve it.
   */
  every(ms: number): void {
    if (ms === this.#everyMs || this.#stopping.signal.aborted) return;
    this.#everyMs = ms;
    clearInterval(this.#timer);
    if (ms !== Infinity) this.#timer = setInterval(() => void this.run(), timerMs(ms)).unref();
  }

  run(): Promise<void> {
    return (this.#running ??= this.#work(this.#stopping.signal)
      .catch((err: unknown) => void (this.#stopping.signal.aborted || this.#log.error({ err }, "periodic work failed")))
      .finally(() => (this.#running = undefined)));
  }

  async close(): Promise<void> {
    clearInterval(this.#timer);
    this.#stopping.abort();
    await this.#running;
  }
}
