import type { Bundle, SiteConfig } from "../../../crds/rendered.ts";
import type { Component, Context, PreparedChange } from "../../runtime/component.ts";
import type { Cache } from "../../serve/cache.ts";
import { Inventory } from "../backup/inventory.ts";
import type { ReplicationDependencies } from "../dependencies.ts";
import { backupConfigOf, homeConfigOf } from "../home-config.ts";
import { type AuthorizedRemote, linkKeysOf } from "../link/keys.ts";
import type { SiteLinks } from "../link/links.ts";
import { LinkServer } from "../link/server.ts";
import { LogMerger } from "../log/merger.ts";
import type { ReplicationReport } from "../metrics.ts";
import { PROGRESS_TOPIC } from "../purge/progress.ts";
import { RemoteTracker } from "./remote-tracker.ts";

/** What a replica does in a site that has remotes. */
export class Home implements Component {
  readonly linkServer: LinkServer;
  readonly #links: SiteLinks;
  readonly #tracker: RemoteTracker;
  readonly #merger: LogMerger;
  readonly #inventory: Inventory;

  constructor(context: Context, deps: ReplicationDependencies, cache: Pick<Cache, "serveRemote">) {
    this.#links = deps.links;
    this.#tracker = new RemoteTracker(context, deps);
    this.#merger = new LogMerger(context, deps);
    this.#inventory = new Inventory(context, deps, (remote, report) => this.#tracker.recordBackup(remote, report));
    this.linkServer = new LinkServer(context, deps.links, cache)
      .on("alive", (remote) => this.#tracker.recordAlive(remote))
      .on("wrongSecret", (remote) => this.#tracker.recordWrongSecret(remote));
  }

  prepare(bundle: Bundle<SiteConfig>): PreparedChange {
    const { name: siteName, site } = bundle.config;
    const { remotes = [] } = site;
    const authorized = new Map<string, AuthorizedRemote>();
    for (const [index, { name, role, secretRef }] of remotes.entries()) {
      if (role === "Mirror") continue;
      authorized.set(name, { role, keys: linkKeysOf(name, secretRef!, `spec.remotes[${index}]`, bundle) });
    }
    const homeConfig = { ...homeConfigOf(bundle), forBackup: backupConfigOf(site, authorized) };
    return {
      commit: () => {
        this.#merger.setFormat(site.accessLog.format);
        this.linkServer.configure(siteName, authorized, homeConfig);
        this.#links.topic(PROGRESS_TOPIC, (channel) => this.#tracker.progress.subscribe(channel));
        this.#inventory.configure(site);
        this.#tracker.setRemotes(remotes);
      },
    };
  }

  status(): ReplicationReport["remotes"] {
    return this.#tracker.status().map((remote) => ({ ...remote, mergedRecords: this.#merger.merged.get(remote.name) }));
  }

  async close(): Promise<void> {
    this.linkServer.close();
    await Promise.all([this.#tracker.close(), this.#merger.close(), this.#inventory.close()]);
  }
}
