export interface WorkQueueOptions {
  concurrency: number;
  /** Resolves with how long until the key is due again, if ever. A rejection is retried with backoff. */
  work(key: string): Promise<number | undefined>;
  onError(key: string, error: unknown): void;
}

/** Works on each key at most once at a time, and once more if it was added meanwhile. */
export interface WorkQueue {
  add(key: string): void;
  readonly depth: number;
  /** Drops what waits, and resolves when what runs has ended. */
  close(): Promise<void>;
}

const FIRST_RETRY_MS = 100;
const MAX_RETRY_MS = 30_000;

export function createWorkQueue({ concurrency, work, onError }: WorkQueueOptions): WorkQueue {
  const waiting = new Set<string>();
  const running = new Map<string, Promise<void>>();
  const timers = new Map<string, NodeJS.Timeout>();
  const failures = new Map<string, number>();
  let isClosed = false;

  function add(key: string): void {
    if (isClosed) return;
    waiting.add(key);
    // Later, so that a burst of events for one key costs one pass.
    queueMicrotask(startDue);
  }

  function startDue(): void {
    for (const key of waiting) {
      if (running.size >= concurrency) return;
      if (running.has(key)) continue;
      waiting.delete(key);
      clearTimeout(timers.get(key));
      timers.delete(key);
      running.set(
        key,
        attempt(key).then((dueInMs) => {
          running.delete(key);
          if (dueInMs !== undefined && !isClosed) timers.set(key, setTimeout(add, dueInMs, key));
          startDue();
        }),
      );
    }
  }

  async function attempt(key: string): Promise<number | undefined> {
    try {
      const dueInMs = await work(key);
      failures.delete(key);
      return dueInMs;
    } catch (error) {
      const earlier = failures.get(key) ?? 0;
      failures.set(key, earlier + 1);
      onError(key, error);
      return Math.min(FIRST_RETRY_MS * 2 ** earlier, MAX_RETRY_MS);
    }
  }

  return {
    add,
    get depth() {
      return waiting.size;
    },
    async close() {
      isClosed = true;
      waiting.clear();
      for (const timer of timers.values()) clearTimeout(timer);
      await Promise.all(running.values());
    },
  };
}
