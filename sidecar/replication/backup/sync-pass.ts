import { setImmediate as yieldToClients } from "node:timers/promises";
import { HOME } from "../../purge/sync/sites.ts";
import { walkSitemaps } from "../../warm/walk.ts";
import type { Copier } from "./copier.ts";
import type { BackupDependencies } from "./dependencies.ts";
import { copyAt } from "./naming.ts";
import { type InventoryItem, type InventoryPage, LIST_DOCUMENTS, type ListRequest } from "./protocol.ts";
import { type BackupCopy, BackupFull } from "./store.ts";

const CONCURRENCY = 4;
const STEPS_PER_YIELD = 500;

/** How many documents a pass could not copy, and the first error of each kind. */
export interface SyncErrors {
  missing: number;
  noRoom?: string;
  failure?: string;
}

/** One pass at bringing the copies up to date. No step rejects: what fails is counted, and the rest goes on. */
export class SyncPass {
  readonly errors: SyncErrors = { missing: 0 };
  readonly #deps: BackupDependencies;
  readonly #copier: Copier;

  constructor(deps: BackupDependencies, copier: Copier) {
    [this.#deps, this.#copier] = [deps, copier];
  }

  /** Copies the files that are new or changed, and asks about those that are no longer listed. */
  async files(replica: string): Promise<void> {
    const { copies } = this.#deps;
    const unlisted = new Set(Iterator.from(copies.all()).flatMap(({ id, isFile }) => (isFile ? [id] : [])));
    const isListed = await this.#each(this.#list({ replica, of: "files" }), "the home's files", (item) => {
      const location = this.#copier.locate(item);
      if (!location?.isFile) return undefined;
      unlisted.delete(location.id);
      const existing = copyAt(copies, location);
      return existing?.body && existing.edition === item.edition ? undefined : this.#copier.copy(item, location);
    });
    if (isListed) await this.renew(({ id }) => unlisted.has(id));
  }

  /** Copies what one replica of the home has stored. Resolves to when its list began, unless that was cut short. */
  async stored(replica: string, sinceMs?: number): Promise<number | undefined> {
    let startedMs: number | undefined;
    const items = this.#list({ replica, of: "store", sinceMs }, ({ nowMs }) => (startedMs ??= nowMs));
    return (await this.#each(items, `the store of ${replica}`, (item) => this.#copyPage(item))) ? startedMs : undefined;
  }

  /** Copies the sitemaps, and the pages that they list. */
  async sitemaps(): Promise<void> {
    const { config, signal } = this.#deps;
    const { urls, isGuess } = config.current.sitemaps;
    const unanswered = new Set<string>();
    const pages = walkSitemaps(urls, {
      signal,
      isOwn: (url) => /^https?:\/\//i.test(url) && this.#copier.locate({ url }) !== undefined,
      get: async (url) => {
        await this.#copyPage({ url })?.catch((error: Error) => this.#recordError(url, error));
        unanswered.add(url);
        const { response } = await this.#copier.fetch(this.#copier.locate({ url })!);
        unanswered.delete(url);
        return response;
      },
      onFault: (url, reason) => {
        if (!isGuess || !urls.includes(url) || unanswered.has(url))
          this.#recordError(`the sitemap ${url}`, new Error(reason));
      },
    });
    async function* items(): AsyncGenerator<InventoryItem> {
      for await (const url of pages) if (/^https?:\/\//i.test(url)) yield { url };
    }
    await this.#each(items(), "the sitemaps", (item) => this.#copyPage(item));
  }

  async renew(isDue: (copy: BackupCopy) => boolean): Promise<void> {
    const { copies } = this.#deps;
    async function* snapshot(): AsyncGenerator<BackupCopy> {
      // A renewed copy is inserted again, so a live iterator would meet it twice.
      yield* Array.from(copies.all());
    }
    await this.#each(snapshot(), "the shelf", (copy) =>
      copies.has(copy) && isDue(copy) ? this.#copier.renew(copy) : undefined,
    );
  }

  #copyPage(item: InventoryItem): Promise<void> | undefined {
    const { copies } = this.#deps;
    const location = this.#copier.locate(item);
    if (!location || location.isFile) return undefined;
    const existing = copyAt(copies, location);
    return existing && (item.edition ?? existing.edition) === existing.edition
      ? undefined
      : this.#copier.copy(item, location);
  }

  async *#list(request: ListRequest, onPage?: (page: InventoryPage) => void): AsyncGenerator<InventoryItem> {
    const { links, signal } = this.#deps;
    let cursor: string | undefined;
    do {
      const page = await links.rpc.call(HOME, LIST_DOCUMENTS, { ...request, cursor }, signal);
      onPage?.(page);
      yield* page.items;
      ({ cursor } = page);
    } while (cursor !== undefined);
  }

  /** Resolves to whether the list could be read to its end. */
  async #each<Item extends InventoryItem>(
    list: AsyncGenerator<Item>,
    listName: string,
    step: (item: Item) => Promise<void> | undefined,
  ): Promise<boolean> {
    const { links, signal } = this.#deps;
    let steps = 0;
    const work = async (): Promise<void> => {
      for (let next = await list.next(); !next.done; next = await list.next()) {
        const { value } = next;
        signal.throwIfAborted();
        if (links.live.size === 0) throw new Error("there is no link to the home");
        await step(value)?.catch((error: Error) => this.#recordError(value.url, error));
        if (++steps % STEPS_PER_YIELD === 0) await yieldToClients();
      }
    };
    const results = await Promise.allSettled(Array.from({ length: CONCURRENCY }, work));
    const broken = results.find((result) => result.status === "rejected");
    if (broken) this.errors.failure ??= `${listName}: ${(broken.reason as Error).message}`;
    return !broken;
  }

  #recordError(what: string, error: Error): void {
    this.errors.missing++;
    if (error instanceof BackupFull) this.errors.noRoom ??= error.message;
    else this.errors.failure ??= `${what.slice(0, 256)}: ${error.message}`;
  }
}
