import type { Bundle, SiteConfig } from "../../../crds/rendered.ts";
import type { Change, Context } from "../../part.ts";
import type { Shared } from "../create.ts";
import type { Channel, Subscriber } from "../link.ts";
import { keysOf } from "../link/keys.ts";
import { termsOf, type Terms } from "../terms.ts";
import { runErrand } from "./errands.ts";
import { Reception, type Guest } from "./reception.ts";

/** This replica's part in a site that others copy. */
export class Home {
  readonly reception: Reception;
  readonly #bound = new Set<Channel>();
  #terms: Terms | undefined;
  #name = "";

  constructor(context: Context, { links, cache }: Shared) {
    this.reception = new Reception({
      links,
      ours: () => ({ site: this.#name, replica: context.host.replica, topics: links.topics }),
      fetch: (stream) => void runErrand(stream, cache(), context),
      heard: () => {},
      wrongSecret: () => {},
    });
  }

  prepare(bundle: Bundle<SiteConfig>): Change {
    const { name: own, site } = bundle.config;
    const guests = new Map<string, Guest>();
    for (const [index, { name, role, secretRef }] of (site.remotes ?? []).entries()) {
      if (role === "Mirror") continue;
      guests.set(name, { role, keys: keysOf(name, secretRef!, `spec.remotes[${index}]`, bundle) });
    }
    const terms = termsOf(bundle);
    return {
      commit: () => {
        [this.#name, this.#terms] = [own, terms];
        this.reception.setGuests(guests);
        for (const channel of this.#bound) channel.send(terms);
      },
    };
  }

  /** Keeps a remote's replica told of the terms. */
  bind(channel: Channel): Subscriber {
    this.#bound.add(channel);
    channel.send(this.#terms);
    return { message() {}, close: () => this.#bound.delete(channel) };
  }

  close(): void {
    this.reception.close();
  }
}
