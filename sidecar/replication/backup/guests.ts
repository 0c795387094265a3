import type { Context } from "../../part.ts";
import type { Cache } from "../../serve/cache.ts";
import { runErrand } from "../home/errands.ts";
import { Reception } from "../home/reception.ts";
import { type Channel, Links } from "../link.ts";
import { TERMS_TOPIC, type Terms } from "../terms.ts";

/** Takes the links of the home's other remotes. They are for terms and copies alone: purges go by way of the home. */
export class Guests {
  readonly reception: Reception;
  readonly #bound = new Set<Channel>();
  #terms: Terms | undefined;
  #name = "";

  constructor(context: Context, relay: Cache["relay"]) {
    const links = new Links(context.log);
    links.topic(TERMS_TOPIC, (channel) => {
      this.#bound.add(channel);
      channel.send(this.#terms);
      return { message() {}, close: () => this.#bound.delete(channel) };
    });
    this.reception = new Reception({
      links,
      ours: () => ({ site: this.#name, replica: context.host.replica, topics: links.topics }),
      fetch: (stream) => void runErrand(stream, { relay }, context),
      heard() {},
      wrongSecret() {},
    });
  }

  /** With no terms, nobody can be told from a stranger. */
  configure(name: string, terms: Terms | undefined): void {
    [this.#name, this.#terms] = [name, terms && { ...terms, forBackup: undefined }];
    const guests = (terms?.forBackup?.guests ?? []).map(({ name: guest, keys }) => {
      const own = keys.map(({ identity, psk }) => ({ identity, psk: Buffer.from(psk, "base64") }));
      return [guest, { role: "Replica", keys: own }] as const;
    });
    this.reception.setGuests(new Map(guests));
    if (this.#terms) for (const channel of this.#bound) channel.send(this.#terms);
  }
}
