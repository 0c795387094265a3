import { randomUUID } from "node:crypto";
import { setImmediate as yieldToClients } from "node:timers/promises";
import { LRUCache } from "lru-cache";
import type { SiteSettings } from "../../../crds/cache-site.ts";
import type { BackupReport } from "../../../crds/site/replication-status.ts";
import { readNotes } from "../../cache/notes.ts";
import { fieldsSelecting, selectionOf } from "../../cache/vary.ts";
import { Fields } from "../../http/fields.ts";
import type { Context } from "../../runtime/component.ts";
import type { Entry, Store } from "../../store/store.ts";
import { OriginWatcher } from "../../strategy/invalidate/folder-watch.ts";
import type { ReplicationDependencies } from "../dependencies.ts";
import type { LinkedReplica } from "../link/links.ts";
import { filesOf } from "./files.ts";
import { versionOf } from "./metadata.ts";
import { GET_OVERVIEW, type InventoryItem, type InventoryPage, LIST_DOCUMENTS, type ListRequest } from "./protocol.ts";

const PAGE_BYTES = 128 * 1024;
const ENTRIES_PER_TURN = 2000;

/** The URL in a cache key: without what follows it, and without the port that a trusted proxy reported. */
function urlIn(key: string): string {
  return key.replace(/ .*/s, "").replace(/^(\w+:\/\/[^/;]*);\d+/, "$1");
}

/** Slices, compressed forms and a database's results are stored too, and are not documents. */
function isDocument(key: string): boolean {
  return /^https?:\/\//.test(key) && !key.includes("\0");
}

function* itemsOf({ key, status, variant, head, notes }: Entry): Generator<InventoryItem> {
  if (!isDocument(key) || status >= 400 || readNotes({ notes }).authorized) return;
  const headers = fieldsSelecting(selectionOf(variant));
  yield headers
    ? { url: urlIn(key), headers: headers.text, edition: versionOf(new Fields(head)) }
    : { url: urlIn(key) };
}

async function* storedSince(store: Store, sinceMs: number): AsyncGenerator<InventoryItem> {
  let seen = 0;
  for (const entry of store.entries()) {
    if (++seen % ENTRIES_PER_TURN === 0) await yieldToClients();
    if (entry.receivedAtMs >= sinceMs) yield* itemsOf(entry);
  }
}

/** An entry that is only on disk is listed by its key, since reading it would evict what clients want from memory. */
async function* allStored(store: Store): AsyncGenerator<InventoryItem> {
  for await (const key of store.keys()) {
    const entries = store.variants(key);
    for (const entry of entries) yield* itemsOf(entry);
    if (entries.length === 0 && isDocument(key)) yield { url: urlIn(key) };
  }
}

function requireBackup({ site, role }: LinkedReplica): void {
  if (role !== "Backup") throw new Error(`the home lists ${site} as a ${role}; set its role to Backup there too`);
}

/** The home's side of a Backup: it lists what there is to copy. */
export class Inventory {
  readonly #context: Context;
  readonly #store: Store;
  readonly #watcher: OriginWatcher;
  /** The lists that are being read. If one is evicted, its Backup's sync fails and is repeated. */
  readonly #cursors = new LRUCache<string, AsyncGenerator<InventoryItem>>({ max: 256 });
  #site: Pick<SiteSettings, "origins" | "hosts"> = {};
  #edition = randomUUID();

  constructor(
    context: Context,
    { links, pool, store, purgeService }: ReplicationDependencies,
    onReport: (site: string, report: BackupReport) => void,
  ) {
    [this.#context, this.#store] = [context, store];
    const { replica } = context.host;
    this.#watcher = new OriginWatcher(
      () => this.#filesChanged(),
      (err, directory) =>
        context.log.warn({ err, directory }, "cannot watch all of a directory; a backup's next survey finds the rest"),
    );
    links.rpc.handle(GET_OVERVIEW, ({ report }, caller) => {
      requireBackup(caller);
      onReport(caller.site, report);
      const peers = purgeService.sync.peers.pool.values().filter(({ isReady }) => isReady);
      return { replicas: [replica, ...peers.map(({ name }) => name)], files: { replica, edition: this.#edition } };
    });
    links.rpc.handle(LIST_DOCUMENTS, (request, caller) => {
      requireBackup(caller);
      return pool.rpc.call(request.replica, LIST_DOCUMENTS, request);
    });
    pool.rpc.handle(LIST_DOCUMENTS, (request) => this.#page(request));
  }

  configure(site: SiteSettings): void {
    const origins = site.remotes?.some(({ role }) => role === "Backup") ? (site.origins ?? []) : [];
    void this.#watcher.watch(origins).then((hasNew) => hasNew && this.#filesChanged());
    this.#site = site;
    this.#filesChanged();
  }

  async close(): Promise<void> {
    await this.#watcher.watch([]);
  }

  #filesChanged(): void {
    this.#edition = randomUUID();
  }

  #startList({ of, sinceMs }: ListRequest): AsyncGenerator<InventoryItem> {
    if (of === "files") return filesOf(this.#site.origins ?? [], this.#site.hosts);
    return sinceMs === undefined ? allStored(this.#store) : storedSince(this.#store, sinceMs);
  }

  async #page(request: ListRequest): Promise<InventoryPage> {
    const { cursor = randomUUID() } = request;
    const list = request.cursor === undefined ? this.#startList(request) : this.#cursors.get(cursor);
    if (!list) throw new Error("the home has lost its place in a list");
    this.#cursors.delete(cursor);
    const page: InventoryPage = { items: [], nowMs: this.#context.clock.nowMs() };
    for (let bytes = 0; bytes < PAGE_BYTES;) {
      const { done, value } = await list.next();
      if (done) return page;
      page.items.push(value);
      bytes += JSON.stringify(value).length;
    }
    this.#cursors.set(cursor, list);
    return { ...page, cursor };
  }
}
