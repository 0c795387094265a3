import type { Bundle, SiteConfig } from "../../../crds/rendered.ts";
import type { Context, PreparedChange } from "../../runtime/component.ts";
import { Inventory } from "../backup/inventory.ts";
import type { Shared } from "../create.ts";
import { backupConfigOf, type HomeConfig, homeConfigOf } from "../home-config.ts";
import { answerRemoteFetch } from "../link/fetch-server.ts";
import { keysOf } from "../link/keys.ts";
import type { Subscriber, TopicChannel } from "../link/links.ts";
import { type AuthorizedRemote, LinkServer } from "../link/server.ts";
import { BATCH_CALL, logBatch, type LogBatch, WRITER_CALL } from "../log/batch.ts";
import { LogMerger } from "../log/merger.ts";
import type { ReplicationReport } from "../metrics.ts";
import { REMOTES_CALL, RemoteTracker } from "./remote-tracker.ts";

/** This replica's part in a site that others copy. */
export class Home {
  readonly reception: LinkServer;
  readonly roll: RemoteTracker;
  readonly #merger: LogMerger;
  readonly #inventory: Inventory;
  readonly #bound = new Set<TopicChannel>();
  #terms: HomeConfig | undefined;
  #forBackup: HomeConfig["forBackup"];
  #name = "";

  constructor(context: Context, shared: Shared) {
    const { links, cache, pool } = shared;
    const roll = (this.roll = new RemoteTracker(context, shared));
    const merger = (this.#merger = new LogMerger(context, pool.calls));
    this.#inventory = new Inventory(context, shared, (remote, report) => roll.backups.set(remote, report));
    this.reception = new LinkServer({
      links,
      ours: () => ({ site: this.#name, replica: context.host.replica, topics: links.topics }),
      fetch: (stream) => void answerRemoteFetch(stream, cache(), context),
      heard: (remote) => roll.heard(remote),
      wrongSecret: (remote) => roll.wrongSecret(remote),
    });
    links.handle(WRITER_CALL, () => merger.writer());
    links.handle(BATCH_CALL, (body, from) => merger.take(from.site, logBatch.parse(body)));
    pool.calls.answer(BATCH_CALL, (passed: { site: string; batch: LogBatch }) =>
      merger.take(passed.site, passed.batch),
    );
    pool.calls.answer(REMOTES_CALL, async () => roll.own());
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
        this.reception.setAuthorizedRemotes(guests);
        this.#inventory.configure(bundle.config.site);
        this.roll.setRemotes(remotes);
        for (const channel of this.#bound) this.#tell(channel);
      },
    };
  }

  /** Keeps a remote's replica told of the terms. */
  bind(channel: TopicChannel): Subscriber {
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
    this.reception.close();
    await Promise.all([this.roll.close(), this.#merger.close(), this.#inventory.close()]);
  }
}
