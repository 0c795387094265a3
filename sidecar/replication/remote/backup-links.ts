import type { BackupLinkStatus } from "../../../crds/site/replication-status.ts";
import type { Context } from "../../runtime/component.ts";
import { HOME_CONFIG_TOPIC } from "../home-config.ts";
import { backupKeyOf } from "../link/keys.ts";
import { SiteLinks } from "../link/links.ts";
import { Uplink, type UplinkRoute } from "./uplink.ts";

/** A remote's links to the sites in `replicaOf.backups`. They stay up, so that a fault shows before they are needed. */
export class BackupLinks {
  readonly #context: Context;
  readonly #links: SiteLinks;
  #uplinks = new Map<string, Uplink>();
  #closing: Promise<unknown> = Promise.resolve();

  constructor(context: Context, takeTerms: (message: unknown) => Promise<void>) {
    [this.#context, this.#links] = [context, new SiteLinks(context.log)];
    this.#links.topic(HOME_CONFIG_TOPIC, () => ({ message: takeTerms }));
  }

  /** In the order in which to try them. */
  get uplinks(): Uplink[] {
    return [...this.#uplinks.values()];
  }

  /** `home` is the route to the home, whose trust holds for its backups too, each under its own name. */
  link(urls: string[], home: UplinkRoute): void {
    const shared = {
      ...home,
      keys: home.keys.map(backupKeyOf),
      tls: home.tls && { ...home.tls, serverName: undefined },
    };
    const former = this.#uplinks;
    this.#uplinks = new Map();
    for (const url of new Set(urls)) {
      const uplink = former.get(url) ?? new Uplink(this.#context, this.#links, { ...shared, url }, "Backup");
      uplink.setRoute({ ...shared, url });
      this.#uplinks.set(url, uplink);
      former.delete(url);
    }
    this.#closing = Promise.all([this.#closing, ...former.values().map((uplink) => uplink.close())]);
  }

  status(): BackupLinkStatus[] | undefined {
    if (this.#uplinks.size === 0) return undefined;
    return Array.from(this.#uplinks, ([url, { state }]) =>
      state.is === "down"
        ? { url, state: "Down", ...state.fault }
        : { url, state: state.is === "up" ? "Up" : "Unknown" },
    );
  }

  async close(): Promise<void> {
    await Promise.all([this.#closing, ...this.uplinks.map((uplink) => uplink.close())]);
  }
}
