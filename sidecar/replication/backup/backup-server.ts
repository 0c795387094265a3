import type { Context } from "../../runtime/component.ts";
import type { Cache } from "../../serve/cache.ts";
import { HOME_CONFIG_TOPIC, type HomeConfig } from "../home-config.ts";
import { answerRemoteFetch } from "../link/fetch-server.ts";
import { SiteLinks, type TopicChannel } from "../link/links.ts";
import { LinkServer } from "../link/server.ts";

/** Takes the links of the home's other remotes. They are for terms and copies alone: purges go by way of the home. */
export class BackupServer {
  readonly linkServer: LinkServer;
  readonly #bound = new Set<TopicChannel>();
  #terms: HomeConfig | undefined;
  #name = "";

  constructor(context: Context, relay: Cache["serveRemote"]) {
    const links = new SiteLinks(context.log);
    links.topic(HOME_CONFIG_TOPIC, (channel) => {
      this.#bound.add(channel);
      channel.send(this.#terms);
      return { message() {}, close: () => this.#bound.delete(channel) };
    });
    this.linkServer = new LinkServer({
      links,
      ours: () => ({ site: this.#name, replica: context.host.replica, topics: links.topics }),
      fetch: (stream) => void answerRemoteFetch(stream, { serveRemote: relay }, context),
      heard() {},
      wrongSecret() {},
    });
  }

  /** With no terms, nobody can be told from a stranger. */
  configure(name: string, terms: HomeConfig | undefined): void {
    [this.#name, this.#terms] = [name, terms && { ...terms, forBackup: undefined }];
    const guests = (terms?.forBackup?.guests ?? []).map(({ name: guest, keys }) => {
      const own = keys.map(({ identity, psk }) => ({ identity, psk: Buffer.from(psk, "base64") }));
      return [guest, { role: "Replica", keys: own }] as const;
    });
    this.linkServer.setAuthorizedRemotes(new Map(guests));
    if (this.#terms) for (const channel of this.#bound) channel.send(this.#terms);
  }
}
