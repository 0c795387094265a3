import { randomUUID } from "node:crypto";
import { resolve } from "node:path";
import { setImmediate as yieldToClients } from "node:timers/promises";
import { LRUCache } from "lru-cache";
import type { SiteSettings } from "../../../crds/cache-site.ts";
import type { BackupReport } from "../../../crds/site/replication-status.ts";
import { readNotes } from "../../cache/notes.ts";
import { fieldsSelecting, selectionOf } from "../../cache/vary.ts";
import { Fields } from "../../http/fields.ts";
import type { Context } from "../../runtime/component.ts";
import type { Entry, Store } from "../../store/store.ts";
import { FolderWatch } from "../../strategy/invalidate/folder-watch.ts";
import type { ReplicationDependencies } from "../dependencies.ts";
import type { LinkedReplica } from "../link/links.ts";
import { filesOf } from "./files.ts";
import { versionOf } from "./metadata.ts";
import {
  type InventoryItem,
  type InventoryOverview,
  type InventoryPage,
  LIST_CALL,
  listRequest,
  type ListRequest,
  OVERVIEW_CALL,
  overviewRequest,
} from "./protocol.ts";

const PAGE_BYTES = 128 * 1024;
const ENTRIES_PER_TURN = 2000;

/** A key less what follows its URL, and less the port that a proxy vouched for. */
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

/** What is only on disk is named by its key, since reading it would push what clients want out of memory. */
async function* allStored(store: Store): AsyncGenerator<InventoryItem> {
  for await (const key of store.keys()) {
    const entries = store.variants(key);
    for (const entry of entries) yield* itemsOf(entry);
    if (entries.length === 0 && isDocument(key)) yield { url: urlIn(key) };
  }
}

function admit({ site, role }: LinkedReplica): void {
  if (role !== "Backup") throw new Error(`the home lists ${site} as a ${role}; set its role to Backup there too`);
}

/** The home's side of a backup: it tells what there is to copy. */
export class Inventory {
  readonly #context: Context;
  readonly #store: Store;
  readonly #watches = new Map<string, FolderWatch>();
  /** Lists that are being read. One that is dropped fails its survey, which is then repeated. */
  readonly #open = new LRUCache<string, AsyncGenerator<InventoryItem>>({ max: 256 });
  #site: Pick<SiteSettings, "origins" | "hosts"> = {};
  #edition = randomUUID();

  constructor(
    context: Context,
    { links, pool, store, purgeService }: ReplicationDependencies,
    onReport: (site: string, report: BackupReport) => void,
  ) {
    [this.#context, this.#store] = [context, store];
    const { replica } = context.host;
    links.handle(OVERVIEW_CALL, (body, from): InventoryOverview => {
      admit(from);
      onReport(from.site, overviewRequest.parse(body).report);
      const peers = [...purgeService.sync.peers.pool].filter(([, { listed }]) => listed?.state === "ready");
      return { replicas: [replica, ...peers.map(([name]) => name)], files: { replica, edition: this.#edition } };
    });
    links.handle(LIST_CALL, (body, from) => {
      admit(from);
      const request = listRequest.parse(body);
      return pool.rpc.call(request.replica, LIST_CALL, request);
    });
    pool.rpc.answer(LIST_CALL, (request: ListRequest) => this.#page(request));
  }

  configure(site: SiteSettings): void {
    const { log } = this.#context;
    const changed = (): void => void (this.#edition = randomUUID());
    const origins = site.remotes?.some(({ role }) => role === "Backup") ? (site.origins ?? []) : [];
    const roots = origins.flatMap(({ directory }) => (directory === undefined ? [] : resolve(directory)));
    for (const [root, watch] of this.#watches)
      if (!roots.includes(root) && this.#watches.delete(root)) void watch.close();
    for (const directory of new Set(roots).difference(this.#watches)) {
      const failed = (err: unknown): void =>
        log.warn({ err, directory }, "cannot watch all of a directory; a backup's next survey finds the rest");
      const watch = new FolderWatch(directory, { changed, replaced: changed, failed });
      this.#watches.set(directory, watch);
      void watch.start().then(changed);
    }
    this.#site = site;
    changed();
  }

  async close(): Promise<void> {
    await Promise.all(this.#watches.values().map((watch) => watch.close()));
  }

  #begin({ of, sinceMs }: ListRequest): AsyncGenerator<InventoryItem> {
    if (of === "files") return filesOf(this.#site.origins ?? [], this.#site.hosts);
    return sinceMs === undefined ? allStored(this.#store) : storedSince(this.#store, sinceMs);
  }

  async #page(request: ListRequest): Promise<InventoryPage> {
    const { cursor = randomUUID() } = request;
    const list = request.cursor === undefined ? this.#begin(request) : this.#open.get(cursor);
    if (!list) throw new Error("the home has lost its place in a list");
    this.#open.delete(cursor);
    const page: InventoryPage = { items: [], nowMs: this.#context.clock.nowMs() };
    for (let bytes = 0; bytes < PAGE_BYTES;) {
      const { done, value } = await list.next();
      if (done) return page;
      page.items.push(value);
      bytes += JSON.stringify(value).length;
    }
    this.#open.set(cursor, list);
    return { ...page, cursor };
  }
}
