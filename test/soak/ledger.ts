import type { Page } from "./pages.ts";

export const MAX_DELAY_MS = 2000;

/** From `dueMs` on, no new request may get a version older than this one. */
interface Floor {
  version: number;
  dueMs: number;
  /** The purge was a hard one and got 200, so not even `stale-if-error` excuses an older copy. */
  absolute: boolean;
}

/** What the origin has published, and what the answers to purges have promised. */
export class Ledger {
  #versions = new Map<Page, number>();
  #floors = new Map<Page, Floor[]>();

  versionOf(page: Page) {
    return this.#versions.get(page) ?? 0;
  }

  publish(page: Page) {
    this.#versions.set(page, this.versionOf(page) + 1);
    return this.versionOf(page);
  }

  /** The purge was sent after `version` was published, and its answer came at `atMs`. */
  purged(page: Page, version: number, { status, atMs, soft = false }) {
    if (status !== 200 && status !== 202) return;
    const floors = this.#floors.get(page) ?? [];
    floors.push({ version, dueMs: status === 200 ? atMs : atMs + MAX_DELAY_MS, absolute: status === 200 && !soft });
    this.#floors.set(page, floors);
  }

  /** The promise, if any, that this version breaks as the answer to a request that was sent at `sentMs`. */
  brokenBy(page: Page, version: number, sentMs: number, excused: boolean) {
    return this.#floors
      .get(page)
      ?.find((floor) => floor.version > version && floor.dueMs <= sentMs && (floor.absolute || !excused));
  }
}
