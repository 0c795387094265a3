import type { Exchange } from "../../pool/purge/exchange.ts";
import type { PurgeLog } from "../../pool/purge/log.ts";
import { parseVector } from "../../pool/purge/stamp.ts";
import type { Letter } from "./messages.ts";

/** Learns from passing letters how many purges each site lacks. It decides nothing; the status shows it. */
export class Progress {
  readonly #log: PurgeLog;
  readonly #exchange: Exchange;
  /** How many of the purges that have come here each site is known to have. */
  readonly #confirmed = new Map<string, number>();

  constructor(log: PurgeLog, exchange: Exchange) {
    this.#log = log;
    this.#exchange = exchange;
  }

  note(site: string, { ask, answer }: Letter): void {
    const vector = ask?.check?.vector;
    if (vector !== undefined) this.#confirmed.set(site, this.#log.added - this.#log.countLacked(parseVector(vector)));
    else if (answer?.digest === this.#exchange.vectorDigest()) this.#confirmed.set(site, this.#log.added);
  }

  /** The purges known here that the site has not been seen to have. */
  behind(site: string): number {
    return this.#log.added - (this.#confirmed.get(site) ?? this.#log.added - this.#log.size.purges);
  }

  keepOnly(sites: readonly string[]): void {
    for (const site of this.#confirmed.keys()) if (!sites.includes(site)) this.#confirmed.delete(site);
  }
}
