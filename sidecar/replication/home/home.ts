import type { Bundle, SiteConfig } from "../../../crds/rendered.ts";
import type { Change, Context } from "../../part.ts";
import { Inventory } from "../backup/inventory.ts";
import type { Shared } from "../create.ts";
import type { Channel, Subscriber } from "../link.ts";
import { keysOf } from "../link/keys.ts";
import { batch, type Batch, BATCH_CALL, WRITER_CALL } from "../log/batch.ts";
import { Merger } from "../log/merger.ts";
import type { ReplicationReport } from "../metrics.ts";
import { backupTermsOf, termsOf, type Terms } from "../terms.ts";
import { runErrand } from "./errands.ts";
import { Reception, type Guest } from "./reception.ts";
import { Roll, ROLL_CALL } from "./roll.ts";

/** This replica's part in a site that others copy. */
export class Home {
  readonly reception: Reception;
  readonly roll: Roll;
  readonly #merger: Merger;
  readonly #inventory: Inventory;
  readonly #bound = new Set<Channel>();
  #terms: Terms | undefined;
  #forBackup: Terms["forBackup"];
  #name = "";

  constructor(context: Context, shared: Shared) {
    const { links, cache, pool } = shared;
    const roll = (this.roll = new Roll(context, shared));
    const merger = (this.#merger = new Merger(context, pool.calls));
    this.#inventory = new Inventory(context, shared, (remote, report) => roll.backups.set(remote, report));
    this.reception = new Reception({
      links,
      ours: () => ({ site: this.#name, replica: context.host.replica, topics: links.topics }),
      fetch: (stream) => void runErrand(stream, cache(), context),
      heard: (remote) => roll.heard(remote),
      wrongSecret: (remote) => roll.wrongSecret(remote),
    });
    links.handle(WRITER_CALL, () => merger.writer());
    links.handle(BATCH_CALL, (body, from) => merger.take(from.site, batch.parse(body)));
    pool.calls.answer(BATCH_CALL, (passed: { site: string; batch: Batch }) => merger.take(passed.site, passed.batch));
    pool.calls.answer(ROLL_CALL, async () => roll.own());
  }

  prepare(bundle: Bundle<SiteConfig>): Change {
    const { remotes = [], accessLog } = bundle.config.site;
    const guests = new Map<string, Guest>();
    for (const [index, { name, role, secretRef }] of remotes.entries()) {
      if (role === "Mirror") continue;
      guests.set(name, { role, keys: keysOf(name, secretRef!, `spec.remotes[${index}]`, bundle) });
    }
    const terms = termsOf(bundle);
    const forBackup = backupTermsOf(bundle.config.site, guests);
    return {
      commit: () => {
        [this.#name, this.#terms, this.#merger.format] = [bundle.config.name, terms, accessLog.format];
        this.#forBackup = forBackup;
        this.reception.setGuests(guests);
        this.#inventory.configure(bundle.config.site);
        this.roll.setRemotes(remotes);
        for (const channel of this.#bound) this.#tell(channel);
      },
    };
  }

  /** Keeps a remote's replica told of the terms. */
  bind(channel: Channel): Subscriber {
    this.#bound.add(channel);
    this.#tell(channel);
    return { message() {}, close: () => this.#bound.delete(channel) };
  }

  #tell(channel: Channel): void {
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
