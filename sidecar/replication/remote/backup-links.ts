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

  constructor(context: Context, onHomeConfig: (message: unknown) => Promise<void>) {
    [this.#context, this.#links] = [context, new SiteLinks(context.log)];
    this.#links.topic(HOME_CONFIG_TOPIC, () => ({ message: onHomeConfig }));
  }

  /** In the order in which to try them. */
  get uplinks(): Uplink[] {
    return [...this.#uplinks.values()];
  }

  /** `home` is the route to the home. Its trusted certificates apply to the backups too, but not its `serverName`. */
  link(urls: string[], home: UplinkRoute): void {
    const route = {
      ...home,
      keys: home.keys.map(backupKeyOf),
      tls: home.tls && { ...home.tls, serverName: undefined },
    };
    const previous = this.#uplinks;
    this.#uplinks = new Map();
    for (const url of new Set(urls)) {
      const uplink = previous.get(url) ?? new Uplink(this.#context, this.#links, { ...route, url }, "Backup");
      uplink.setRoute({ ...route, url });
      this.#uplinks.set(url, uplink);
      previous.delete(url);
    }
    this.#closing = Promise.all([this.#closing, ...previous.values().map((uplink) => uplink.close())]);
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
