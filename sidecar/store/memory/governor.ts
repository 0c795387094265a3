import { siteMemoryLimitBytes } from "../../../crds/pod-layout.ts";
import type { Clock } from "../../runtime/clock.ts";
import type { Context } from "../../runtime/component.ts";
import { intake } from "../../runtime/intake.ts";
import { type ProcessMemory, takeOverHeap } from "../../runtime/node/heap.ts";
import type { MemoryBudget } from "./budget.ts";

const MIB = 1024 * 1024;
const CHECK_MS = 10;
/** However little is left for it, the store keeps this share of its budget. */
const KEPT_SHARE = 1 / 4;
const ACT_EVERY_MS = 1000;
const MAX_PAUSE_MS = 16_000;
const EXHAUSTED_SLACK_BYTES = 8 * MIB;

/**
 * Keeps the whole process under its limit. The budget bounds what is alive, but V8 frees dead bodies when it sees fit,
 * and connections hold memory of their own. Near the limit this collects garbage, and if that is not enough, withholds
 * part of the budget until there is room again.
 */
export class MemoryGovernor {
  readonly #budget: MemoryBudget;
  readonly #process: ProcessMemory;
  readonly #clock: Clock;
  #actedAtMs = -Infinity;
  /** The least that the process has taken since the last collection. */
  #floorBytes = 0;
  /**
   * Evicted entries and closed connections leave garbage without making the process grow. So one that stays too large is
   * collected again after this pause, which doubles while that leads to nothing.
   */
  #pauseMs = ACT_EVERY_MS;

  constructor(budget: MemoryBudget, process: ProcessMemory, clock: Clock) {
    this.#budget = budget;
    this.#process = process;
    this.#clock = clock;
  }

  check(memoryBytes: number): void {
    // One step is for what may be allocated between two checks, and another keeps collections apart.
    const step = 8 * MIB + memoryBytes / 8;
    const collectAbove = siteMemoryLimitBytes(memoryBytes) - step;
    const aim = collectAbove - step;
    let resident = this.#process.residentBytes();
    // A store of a few MiB is always exhausted, and would do little else if each bit of growth took a full collection.
    const slackBytes = Math.max(step / 4, this.#budget.exhausted ? EXHAUSTED_SLACK_BYTES : 0);
    if (this.#budget.exhausted && resident > this.#floorBytes + slackBytes) {
      this.#process.collectYoungGarbage();
      resident = this.#process.residentBytes();
    }
    this.#floorBytes = Math.min(this.#floorBytes, resident);
    const idleMs = this.#clock.steadyMs() - this.#actedAtMs;
    const hasGrown = resident > this.#floorBytes + slackBytes;
    let change;
    if (resident > collectAbove && (hasGrown || idleMs >= this.#pauseMs)) {
      this.#process.collectGarbage();
      this.#floorBytes = resident = this.#process.residentBytes();
      // A budget that was not being used must be taken away too, or withholding would free nothing. One that is
      // overdrawn has evictions to come, which pay for that much of the excess.
      const unused = Math.max(memoryBytes - this.#budget.usedBytes, -this.#budget.evictableBytes);
      change = resident > aim ? Math.max(0, resident - aim + unused) : 0;
    } else if (resident < collectAbove && idleMs >= ACT_EVERY_MS) {
      change = -Math.max(aim - resident, memoryBytes / 256);
    }
    const mostBytes = Math.floor(memoryBytes * (1 - KEPT_SHARE));
    if (change !== undefined) {
      this.#actedAtMs = this.#clock.steadyMs();
      const withheld = Math.max(0, Math.min(Math.floor(this.#budget.withheldBytes + change), mostBytes));
      const isStuck = !hasGrown && resident > collectAbove && withheld === this.#budget.withheldBytes;
      this.#pauseMs = isStuck ? Math.min(2 * this.#pauseMs, MAX_PAUSE_MS) : ACT_EVERY_MS;
      this.#budget.withhold(withheld);
    }
    this.#budget.exhausted = this.#floorBytes > collectAbove && this.#budget.withheldBytes >= mostBytes;
  }
}

/**
 * Governs this process if it was started as a replica, which is what exposes `gc`. A store inside any other process
 * has no limit to keep to. Gives the function that stops it.
 */
export function governProcess({ clock, log }: Context, budget: MemoryBudget, memoryBytes: () => number): () => void {
  const { gc } = globalThis;
  if (!gc) return () => {};
  const governor = new MemoryGovernor(budget, takeOverHeap(gc, log), clock);
  const check = (): void => governor.check(memoryBytes());
  intake.on("step", check);
  const timer = setInterval(check, CHECK_MS).unref();
  return () => {
    clearInterval(timer);
    intake.off("step", check);
  };
}
