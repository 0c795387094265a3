import { setTimeout as sleep } from "node:timers/promises";

/** Sleeps until the time is up or the signal aborts. Resolves to false if it aborted, and never rejects. */
export function pause(ms: number, signal: AbortSignal): Promise<boolean> {
  return sleep(ms, true, { signal }).catch(() => false);
}

/** Resolves when the condition holds or the time is up, whichever comes first. */
export async function pollUntil(isDone: () => boolean, timeoutMs: number): Promise<void> {
  const deadlineMs = performance.now() + timeoutMs;
  while (!isDone() && performance.now() < deadlineMs) await sleep(5);
}

/** Spaces operations evenly in time. */
export class Pacer {
  #nextSlotMs = 0;

  /** Resolves at the next free slot. Rejects if the signal aborts. */
  async wait(perSecond: number, signal: AbortSignal): Promise<void> {
    const nowMs = performance.now();
    const slotMs = Math.max(nowMs, this.#nextSlotMs);
    this.#nextSlotMs = slotMs + 1000 / perSecond;
    // Each waiter listens on a signal of its own, so that listeners do not pile up on the caller's.
    if (slotMs - nowMs >= 1) await sleep(slotMs - nowMs, undefined, { signal: AbortSignal.any([signal]) });
    signal.throwIfAborted();
  }
}

/** A signal that aborts after `ms`, or when `parent` does. `clear` releases the timer and the listener on `parent`. */
export function startDeadline(ms: number, parent: AbortSignal): { signal: AbortSignal; clear(): void } {
  const controller = new AbortController();
  const timer = setTimeout(abort, ms);
  parent.addEventListener("abort", abort);
  function clear(): void {
    clearTimeout(timer);
    parent.removeEventListener("abort", abort);
  }
  function abort(): void {
    clear();
    controller.abort();
  }
  return { signal: controller.signal, clear };
}

/** Waits at most `ms` for the promise, and then gives undefined. The work behind the promise goes on. */
export function waitAtMost<Value>(ms: number, promise: Promise<Value>): Promise<Value | undefined> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(resolve, ms, undefined);
    void promise.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}
