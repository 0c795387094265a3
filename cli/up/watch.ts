import { statSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { filesIn } from "../files/sources.ts";

const POLL_MS = 100;

function stampOf(path: string): string {
  try {
    const stats = statSync(path, { bigint: true });
    if (stats.isDirectory()) return filesIn(path).map(stampOf).join();
    return [path, stats.ino, stats.size, stats.mtimeNs, stats.ctimeNs].join();
  } catch (error) {
    return (error as Error).message;
  }
}

/**
 * Tells when the files that `-f` names have been saved. It polls, because change notices are lost when an editor
 * renames a new file over the old, when a symbolic link is switched, and on shared and container mounts.
 */
export class FileWatcher {
  readonly #paths: string[];
  readonly #signal: AbortSignal;
  #lastStamp: string;

  constructor(paths: string[], signal: AbortSignal) {
    this.#paths = paths;
    this.#signal = signal;
    this.#lastStamp = this.#stamp();
  }

  /** Resolves once the files have changed, and have then been left alone for a moment. */
  async next(): Promise<void> {
    for (let before = this.#lastStamp; ;) {
      await sleep(POLL_MS, undefined, { signal: this.#signal });
      const now = this.#stamp();
      if (now === before && now !== this.#lastStamp) return void (this.#lastStamp = now);
      before = now;
    }
  }

  /** Whether the files are still as {@link next} left them after this long. */
  async isStableFor(ms: number): Promise<boolean> {
    await sleep(ms, undefined, { signal: this.#signal });
    return this.#stamp() === this.#lastStamp;
  }

  #stamp(): string {
    return this.#paths.map(stampOf).join();
  }
}
