import type { Bundle, SiteConfig } from "../../../crds/rendered.ts";
import type { Component, Context, PreparedChange } from "../../runtime/component.ts";
import type { Cache } from "../../serve/cache.ts";
import { Inventory } from "../backup/inventory.ts";
import type { ReplicationDependencies } from "../dependencies.ts";
import { backupConfigOf, HOME_CONFIG_TOPIC, type HomeConfig, homeConfigOf } from "../home-config.ts";
import { answerRemoteFetch } from "../link/fetch-server.ts";
import { keysOf } from "../link/keys.ts";
import type { SiteLinks, Subscriber, TopicChannel } from "../link/links.ts";
import { type AuthorizedRemote, LinkServer } from "../link/server.ts";
import { BATCH_CALL, logBatch, type LogBatch, WRITER_CALL } from "../log/batch.ts";
import { LogMerger } from "../log/merger.ts";
import type { ReplicationReport } from "../metrics.ts";
import { PROGRESS_TOPIC } from "../purge/progress.ts";
import { REMOTES_CALL, RemoteTracker } from "./remote-tracker.ts";

/** This replica's part in a site that others copy. */
export class Home implements Component {
  readonly linkServer: LinkServer;
  readonly roll: RemoteTracker;
  readonly #links: SiteLinks;
  readonly #merger: LogMerger;
  readonly #inventory: Inventory;
  readonly #bound = new Set<TopicChannel>();
  #terms: HomeConfig | undefined;
  #forBackup: HomeConfig["forBackup"];
  #name = "";

  constructor(context: Context, shared: ReplicationDependencies, cache: Pick<Cache, "serveRemote">) {
    const { links, pool } = shared;
    this.#links = links;
    const roll = (this.roll = new RemoteTracker(context, shared));
    const merger = (this.#merger = new LogMerger(context, pool.rpc));
    this.#inventory = new Inventory(context, shared, (remote, report) => roll.backups.set(remote, report));
    this.linkServer = new LinkServer({
      links,
      ours: () => ({ site: this.#name, replica: context.host.replica, topics: links.topics }),
      fetch: (stream) => void answerRemoteFetch(stream, cache, context),
      heard: (remote) => roll.heard(remote),
      wrongSecret: (remote) => roll.wrongSecret(remote),
    });
    links.handle(WRITER_CALL, () => merger.writer());
    links.handle(BATCH_CALL, (body, from) => merger.take(from.site, logBatch.parse(body)));
    pool.rpc.answer(BATCH_CALL, (passed: { site: string; batch: LogBatch }) => merger.take(passed.site, passed.batch));
    pool.rpc.answer(REMOTES_CALL, async () => roll.own());
  }

  prepare(bundle: Bundle<SiteConfig>): PreparedChange {
    const { remotes = [], accessLog } = bundle.config.site;
    const guests = new Map<string, AuthorizedRemote>();
    for (const [index, { name, role, secretRef }] of remotes.entries()) {
      if (role === "Mirror") continue;
      guests.set(name, { role, keys: keysOf(name, secretRef!, `spec.remotes[${index}]`, bundle) });
    }
    const terms = homeConfigOf(bundle);
    const forBackup = backupConfigOf(bundle.config.site, guests);
    return {
      commit: () => {
        [this.#name, this.#terms, this.#merger.format] = [bundle.config.name, terms, accessLog.format];
        this.#forBackup = forBackup;
        this.#links.topic(HOME_CONFIG_TOPIC, (channel) => this.#bind(channel));
        this.#links.topic(PROGRESS_TOPIC, (channel) => this.roll.progress.follow(channel));
        this.linkServer.setAuthorizedRemotes(guests);
        this.#inventory.configure(bundle.config.site);
        this.roll.setRemotes(remotes);
        for (const channel of this.#bound) this.#tell(channel);
      },
    };
  }

  /** Keeps a remote's replica told of the terms. */
  #bind(channel: TopicChannel): Subscriber {
    this.#bound.add(channel);
    this.#tell(channel);
    return { message() {}, close: () => this.#bound.delete(channel) };
  }

  #tell(channel: TopicChannel): void {
    channel.send({ ...this.#terms, forBackup: channel.link.other.role === "Backup" ? this.#forBackup : undefined });
  }

  status(): ReplicationReport["remotes"] {
    return this.roll.sightings().map((remote) => ({ ...remote, mergedRecords: this.#merger.merged.get(remote.name) }));
  }

  async close(): Promise<void> {
    this.linkServer.close();
    await Promise.all([this.roll.close(), this.#merger.close(), this.#inventory.close()]);
  }
}
