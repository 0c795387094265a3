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
