import { setImmediate as yieldToClients } from "node:timers/promises";
import type { BackupSettings } from "../../../crds/site/backup.ts";
import { walkSitemaps } from "../../warm/walk.ts";
import type { SiteLinks } from "../link/links.ts";
import { copyAt } from "./catalog.ts";
import type { Copier } from "./copier.ts";
import { type InventoryItem, type InventoryPage, LIST_CALL, type ListRequest } from "./protocol.ts";
import { type BackupCopy, BackupFull, type BackupStore } from "./store.ts";

const AT_ONCE = 4;
const STEPS_PER_TURN = 500;

export interface SyncPassDependencies {
  shelf: BackupStore;
  copier: Copier;
  links: SiteLinks;
  signal: AbortSignal;
}

/** What a round could not do, and the first cause of each kind. */
export interface Shortfall {
  missing: number;
  noRoom?: string;
  failure?: string;
}

/** One go at bringing the shelf up to date. No step rejects: what fails is counted, and the rest goes on. */
export class SyncPass {
  readonly shortfall: Shortfall = { missing: 0 };
  readonly #parts: SyncPassDependencies;

  constructor(parts: SyncPassDependencies) {
    this.#parts = parts;
  }

  /** Copies the files that are new or changed, and asks about those that are no longer listed. */
  async files(replica: string): Promise<void> {
    const { shelf, copier } = this.#parts;
    const unlisted = new Set(Iterator.from(shelf.all()).flatMap(({ id, isFile }) => (isFile ? [id] : [])));
    const isListed = await this.#each(this.#list({ replica, of: "files" }), "the home's files", (item) => {
      const place = copier.placeOf(item);
      if (!place?.isFile) return undefined;
      unlisted.delete(place.id);
      const held = copyAt(shelf, place);
      return held?.body && held.edition === item.edition ? undefined : copier.copy(item, place);
    });
    if (isListed) await this.renew(({ id }) => unlisted.has(id));
  }

  /** Copies what one replica of the home has stored. Resolves to when it began, by that one's clock, if it got through. */
  async stored(replica: string, sinceMs?: number): Promise<number | undefined> {
    let beganMs: number | undefined;
    const items = this.#list({ replica, of: "store", sinceMs }, ({ nowMs }) => (beganMs ??= nowMs));
    return (await this.#each(items, `the store of ${replica}`, (item) => this.#page(item))) ? beganMs : undefined;
  }

  /** `isGuess`: nobody has said that there is a sitemap at those URLs, so it is no fault if there is none. */
  async sitemaps(urls: NonNullable<BackupSettings["sitemaps"]>, isGuess: boolean): Promise<void> {
    const { copier, signal } = this.#parts;
    const unanswered = new Set<string>();
    const pages = walkSitemaps(urls, {
      signal,
      isOwn: (url) => /^https?:\/\//i.test(url) && copier.placeOf({ url }) !== undefined,
      get: async (url) => {
        await this.#page({ url })?.catch((error: Error) => this.#note(url, error));
        unanswered.add(url);
        const { response } = await copier.ask(copier.placeOf({ url })!);
        unanswered.delete(url);
        return response;
      },
      onFault: (url, reason) => {
        if (!isGuess || !urls.includes(url) || unanswered.has(url)) this.#note(`the sitemap ${url}`, new Error(reason));
      },
    });
    async function* items(): AsyncGenerator<InventoryItem> {
      for await (const url of pages) if (/^https?:\/\//i.test(url)) yield { url };
    }
    await this.#each(items(), "the sitemaps", (item) => this.#page(item));
  }

  async renew(isDue: (copy: BackupCopy) => boolean): Promise<void> {
    const { shelf, copier } = this.#parts;
    async function* copies(): AsyncGenerator<BackupCopy> {
      // A list of its own, since a copy that is renewed would come round again.
      yield* Array.from(shelf.all());
    }
    await this.#each(copies(), "the shelf", (copy) =>
      shelf.has(copy) && isDue(copy) ? copier.renew(copy) : undefined,
    );
  }

  #page(item: InventoryItem): Promise<void> | undefined {
    const { shelf, copier } = this.#parts;
    const place = copier.placeOf(item);
    if (!place || place.isFile) return undefined;
    const held = copyAt(shelf, place);
    return held && (item.edition ?? held.edition) === held.edition ? undefined : copier.copy(item, place);
  }

  async *#list(request: ListRequest, onPage?: (page: InventoryPage) => void): AsyncGenerator<InventoryItem> {
    const { links, signal } = this.#parts;
    let cursor: string | undefined;
    do {
      const page = (await links.call(LIST_CALL, { ...request, cursor }, signal)) as InventoryPage;
      onPage?.(page);
      yield* page.items;
      ({ cursor } = page);
    } while (cursor !== undefined);
  }

  /** Resolves to whether the list could be read to its end. */
  async #each<One extends InventoryItem>(
    list: AsyncGenerator<One>,
    listName: string,
    step: (one: One) => Promise<void> | undefined,
  ): Promise<boolean> {
    const { links, signal } = this.#parts;
    let steps = 0;
    const work = async (): Promise<void> => {
      for (let next = await list.next(); !next.done; next = await list.next()) {
        const { value } = next;
        signal.throwIfAborted();
        if (links.live.size === 0) throw new Error("there is no link to the home");
        await step(value)?.catch((error: Error) => this.#note(value.url, error));
        if (++steps % STEPS_PER_TURN === 0) await yieldToClients();
      }
    };
    const ends = await Promise.allSettled(Array.from({ length: AT_ONCE }, work));
    const broken = ends.find((end) => end.status === "rejected");
    if (broken) this.shortfall.failure ??= `${listName}: ${(broken.reason as Error).message}`;
    return !broken;
  }

  #note(what: string, error: Error): void {
    this.shortfall.missing++;
    if (error instanceof BackupFull) this.shortfall.noRoom ??= error.message;
    else this.shortfall.failure ??= `${what.slice(0, 256)}: ${error.message}`;
  }
}
