import { setMaxListeners } from "node:events";
import { sizeBytes } from "../../../crds/fields/units.ts";
import type { BackupSettings } from "../../../crds/site/backup.ts";
import type { ReplicaOfSettings } from "../../../crds/site/replication.ts";
import type { BackupReport } from "../../../crds/site/replication-status.ts";
import type { Problem } from "../../http/local-response.ts";
import type { Request } from "../../http/request.ts";
import type { Context, PreparedChange } from "../../runtime/component.ts";
import { failedFetch } from "../../serve/fill/fetch.ts";
import type { UpstreamResponse } from "../../upstream/upstream.ts";
import type { ReplicationDependencies } from "../dependencies.ts";
import { authorizedRemotesOf, type HomeConfig } from "../home-config.ts";
import { SiteLinks } from "../link/links.ts";
import { LinkServer } from "../link/server.ts";
import type { BackupConfig, BackupDependencies, HomeAccess } from "./dependencies.ts";
import { DocumentNaming } from "./naming.ts";
import { type BackupRequest, serveFromBackup } from "./serve.ts";
import { BackupFull, BackupStore } from "./store.ts";
import { BackupSyncer } from "./syncer.ts";

const NO_COPY: Problem = {
  status: 504,
  reason: "not-in-backup",
  message: "The backup has no copy of this page.",
  proxyError: "destination_unavailable",
};

/** What a remote with the role Backup does besides: it copies the whole site, and serves that when the home is down. */
export class Backup {
  /** Takes the links of the home's other remotes, which carry only the home's configuration and fetches. */
  readonly linkServer: LinkServer;
  readonly syncer: BackupSyncer;
  readonly #deps: BackupDependencies;
  readonly #config: { current: BackupConfig };
  readonly #stopping = new AbortController();
  /** Why the stored copies could not all be read. They are not updated then. */
  #openError: Error | undefined;
  #opened: Promise<void> | undefined;
  #running: Promise<void> | undefined;

  constructor(context: Context, settings: BackupSettings, remote: ReplicationDependencies & HomeAccess) {
    const { clock, log, host } = context;
    const { signal } = this.#stopping;
    setMaxListeners(0, signal);
    const config = (this.#config = { current: { settings, sitemaps: { urls: [], isGuess: true } } });
    const copies = new BackupStore(host.dataDir, remote.store.reserve());
    const { pool, purgeService } = remote;
    this.#deps = { ...remote, clock, log, signal, config, copies, peers: pool.peers, purgeLog: purgeService.log };
    this.syncer = new BackupSyncer(this.#deps);
    this.linkServer = new LinkServer(context, new SiteLinks(log), {
      serveRemote: async (request, headers, fill) => {
        const response = await this.fetch(request, { method: request.method, headers, fill });
        if (!response) return { ...failedFetch(this.#deps, NO_COPY), isCopy: false };
        return { response, ...response.provenance!, hit: true, keep: true, isCopy: true };
      },
    });
  }

  prepare({ name, url }: ReplicaOfSettings, settings: BackupSettings, home: HomeConfig | undefined): PreparedChange {
    const naming = home && new DocumentNaming(home);
    const configured = settings.sitemaps ?? home?.forBackup?.sitemaps;
    const hosts = home?.rules.hosts?.filter((host) => !host.includes("*")) ?? ["localhost"];
    const scheme = home?.forBackup?.isSecure || url.startsWith("https:") ? "https" : "http";
    const urls = configured ?? hosts.map((host) => `${scheme}://${host}/sitemap.xml`);
    return {
      commit: () => {
        this.#config.current = { settings, naming, sitemaps: { urls, isGuess: !configured } };
        this.#deps.copies.setLimit(sizeBytes(settings.size));
        this.linkServer.configure(name, authorizedRemotesOf(home), home);
        this.syncer.requestFullSync();
      },
    };
  }

  /** Resolves once the stored copies have been indexed. Call it after the purge journal has been read. */
  start(): Promise<void> {
    const { copies, log } = this.#deps;
    return (this.#opened ??= copies.open().then(
      (damaged) => {
        if (damaged > 0) log.warn({ damaged }, "some of the backup's copies are damaged, and will be fetched again");
        this.#running = this.syncer.run();
      },
      (err: Error) =>
        log.error({ err: (this.#openError = err) }, "the backup cannot be read whole, and is not updated"),
    ));
  }

  /** Resolves to undefined if there is no copy for the request. */
  readonly fetch = async (request: Request, outgoing: BackupRequest): Promise<UpstreamResponse | undefined> => {
    await this.#opened;
    const { naming } = this.#config.current;
    return naming && serveFromBackup(this.#deps, naming.locate(request), outgoing);
  };

  status(): BackupReport {
    const report = this.syncer.report();
    if (!this.#openError) return report;
    const message = `the copy cannot be read whole: ${this.#openError.message}`;
    return { ...report, state: this.#openError instanceof BackupFull ? "Full" : "Incomplete", message };
  }

  async close(): Promise<void> {
    this.#stopping.abort();
    this.linkServer.close();
    await this.#opened;
    await this.#running;
    this.#deps.copies.close();
  }
}
