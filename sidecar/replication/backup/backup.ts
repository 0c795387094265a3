import { setMaxListeners } from "node:events";
import { sizeBytes } from "../../../crds/fields/units.ts";
import type { BackupSettings } from "../../../crds/site/backup.ts";
import type { ReplicaOfSettings } from "../../../crds/site/replication.ts";
import type { BackupReport } from "../../../crds/site/replication-status.ts";
import type { Problem } from "../../http/local-response.ts";
import type { Request } from "../../http/request.ts";
import type { Context, PreparedChange } from "../../runtime/component.ts";
import { failedFetch } from "../../serve/fill/fetch.ts";
import type { Upstream, UpstreamRequest, UpstreamResponse } from "../../upstream/upstream.ts";
import type { ReplicationDependencies } from "../dependencies.ts";
import type { HomeConfig } from "../home-config.ts";
import { BackupServer } from "./backup-server.ts";
import { DocumentNaming } from "./catalog.ts";
import { Copier, type CopierDependencies } from "./copier.ts";
import { serveFromBackup } from "./serve.ts";
import { type BackupCopy, BackupFull, BackupStore } from "./store.ts";
import { BackupSyncer } from "./syncer.ts";

const NO_COPY: Problem = {
  status: 504,
  reason: "not-in-backup",
  message: "The backup has no copy of this page.",
  proxyError: "destination_unavailable",
};

export interface BackupDependencies extends Pick<CopierDependencies, "requestFor"> {
  /** The home alone. */
  upstream: Upstream;
  isLinked(): boolean;
}

/** What a remote with the role Backup does besides: it copies the whole site, and stands in for the home. */
export class Backup {
  readonly server: BackupServer;
  readonly #context: Context;
  readonly #parts: CopierDependencies;
  readonly #copier: Copier;
  readonly #upkeep: BackupSyncer;
  readonly #stopping = new AbortController();
  #settings!: BackupSettings;
  #catalog: DocumentNaming | undefined;
  #sitemaps = { urls: [] as string[], isGuess: true };
  /** Why the shelf could not be read whole. Nothing is written to it then. */
  #fault: Error | undefined;
  #opened: Promise<void> | undefined;
  #running: Promise<void> | undefined;

  constructor(
    context: Context,
    { store, pool, links, purges, purgeService }: ReplicationDependencies,
    { upstream, requestFor, isLinked }: BackupDependencies,
  ) {
    const { clock, log, host } = (this.#context = context);
    const { signal } = this.#stopping;
    setMaxListeners(0, signal);
    const parts = (this.#parts = {
      store,
      upstream,
      purges,
      peers: pool.peers,
      clock,
      log,
      requestFor,
      signal,
      shelf: new BackupStore(host.dataDir, store.reserve()),
      purgeLog: purgeService.log,
      catalog: () => this.#catalog!,
      rate: () => this.#settings.rate,
    });
    const copier = (this.#copier = new Copier(parts));
    this.#upkeep = new BackupSyncer({
      ...parts,
      copier,
      links,
      settings: () => this.#settings,
      sitemaps: () => this.#sitemaps,
      isLinked: () => isLinked() && this.#catalog !== undefined,
    });
    this.server = new BackupServer(context, async (request, headers, fill) => {
      const response = await this.fetch(request, { method: request.method, headers, fill });
      if (!response) return { ...failedFetch(parts, NO_COPY), isCopy: false };
      return { response, ...response.provenance!, hit: true, keep: true, isCopy: true };
    });
  }

  prepare({ name, url }: ReplicaOfSettings, settings: BackupSettings, terms: HomeConfig | undefined): PreparedChange {
    const catalog = terms && new DocumentNaming(terms);
    const named = settings.sitemaps ?? terms?.forBackup?.sitemaps;
    const hosts = terms?.rules.hosts?.filter((host) => !host.includes("*")) ?? ["localhost"];
    const scheme = terms?.forBackup?.isSecure || url.startsWith("https:") ? "https" : "http";
    return {
      commit: () => {
        [this.#settings, this.#catalog, this.#parts.shelf.limitBytes] = [settings, catalog, sizeBytes(settings.size)];
        this.#sitemaps = { urls: named ?? hosts.map((host) => `${scheme}://${host}/sitemap.xml`), isGuess: !named };
        this.server.configure(name, terms);
        this.#upkeep.surveySoon();
      },
    };
  }

  /** Resolves once the shelf has been read. Call it when the purge journal has been. */
  start(): Promise<void> {
    const { log } = this.#context;
    return (this.#opened ??= this.#parts.shelf.open().then(
      (damaged) => {
        if (damaged > 0) log.warn({ damaged }, "some of the backup's copies are damaged, and will be fetched again");
        this.#running = this.#upkeep.run();
      },
      (err: Error) => log.error({ err: (this.#fault = err) }, "the backup cannot be read whole, and is not updated"),
    ));
  }

  /** A link has opened, and anything may have happened at the home meanwhile. */
  relinked(): void {
    this.#upkeep.surveySoon();
  }

  /** Undefined if the shelf has nothing for the request. */
  async fetch(
    request: Request,
    ask: Pick<UpstreamRequest, "method" | "headers" | "fill">,
  ): Promise<UpstreamResponse | undefined> {
    await this.#opened;
    const onDamage = (copy: BackupCopy, cause: string): void => this.#discard(copy, cause);
    return this.#catalog && serveFromBackup({ ...this.#parts, onDamage }, this.#catalog.placeOf(request), ask);
  }

  status(): BackupReport {
    const report = this.#upkeep.report();
    if (!this.#fault) return report;
    const message = `the copy cannot be read whole: ${this.#fault.message}`;
    return { ...report, state: this.#fault instanceof BackupFull ? "Full" : "Incomplete", message };
  }

  async close(): Promise<void> {
    this.#stopping.abort();
    this.server.linkServer.close();
    await this.#opened;
    await this.#running;
    await this.#copier.idle();
    this.#parts.shelf.close();
  }

  #discard(copy: BackupCopy, cause: string): void {
    const { shelf, log } = this.#parts;
    if (!shelf.has(copy)) return;
    log.warn({ url: copy.url, cause }, "a copy in the backup is damaged, and will be fetched again");
    shelf
      .relabel({ ...copy, body: undefined })
      .catch((err: unknown) => log.warn({ err }, "cannot write to the backup"));
  }
}
