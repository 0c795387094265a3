import type { Logger } from "pino";
import type { Clock } from "../runtime/clock.ts";

/** Down: its health check fails, and it gets nothing. Ejected: its requests fail, and it is a last resort. */
export type HealthState = "up" | "ejected" | "down";

export interface EjectionRules {
  failures: number;
  ejectForMs: number;
}

export interface FailureNote {
  reason: string;
  detail: string;
}

const LOG_INTERVAL_MS = 10_000;

/** An origin's health as this replica sees it, from requests (passive) and from health checks (active). */
export class OriginHealth {
  lastFailure: (FailureNote & { at: string }) | undefined;
  readonly #clock: Clock;
  readonly #log: Logger;
  #failuresInARow = 0;
  #ejectedUntilMs: number | undefined;
  #down = false;
  #quietUntilMs = -Infinity;

  constructor(clock: Clock, log: Logger) {
    this.#clock = clock;
    this.#log = log;
  }

  get state(): HealthState {
    if (this.#down) return "down";
    return this.#ejectedUntilMs !== undefined && this.#clock.steadyMs() < this.#ejectedUntilMs ? "ejected" : "up";
  }

  succeeded(): void {
    if (this.#ejectedUntilMs !== undefined) this.#log.info("the origin answers again");
    this.#failuresInARow = 0;
    this.#ejectedUntilMs = undefined;
  }

  /** Only a success resets the count, so an origin that returns still broken is ejected by its first failure. */
  failed(failure: FailureNote, { failures, ejectForMs }: EjectionRules): void {
    this.note(failure);
    if (++this.#failuresInARow < failures || ejectForMs === 0) return;
    if (this.#ejectedUntilMs === undefined) this.#log.warn(this.lastFailure, "the origin is ejected");
    this.#ejectedUntilMs = this.#clock.steadyMs() + ejectForMs;
  }

  /** Records a failure without counting it towards ejection. The log is throttled, so an outage cannot flood it. */
  note(failure: FailureNote): void {
    this.#remember(failure);
    if (this.#clock.steadyMs() < this.#quietUntilMs) return;
    this.#quietUntilMs = this.#clock.steadyMs() + LOG_INTERVAL_MS;
    this.#log.warn(this.lastFailure, "a request to the origin failed");
  }

  markDown(failure: FailureNote): void {
    this.#remember(failure);
    if (!this.#down) this.#log.warn(this.lastFailure, "the origin fails its health check");
    this.#down = true;
  }

  markUp(): void {
    if (!this.#down) return;
    this.#log.info("the origin passes its health check again");
    this.#down = false;
    this.#failuresInARow = 0;
    this.#ejectedUntilMs = undefined;
  }

  #remember({ reason, detail }: FailureNote): void {
    this.lastFailure = { reason, detail, at: new Date(this.#clock.nowMs()).toISOString() };
  }
}
