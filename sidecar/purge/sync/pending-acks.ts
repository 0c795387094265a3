import { isSilent, mustHear, PATIENCE_BEATS, type PeerState } from "./peer-state.ts";
import type { PeerTable } from "./peer-table.ts";

/** Stands in a receipt for the replicas that this one may not know of yet. */
export const UNLISTED = "the pool's other members";

export interface PurgeOutcome {
  /** Replicas, and sites of which no replica was reached. */
  unreached: string[];
  /** Whether those are sure to stop using their copies within `maxDelay`. */
  isBounded: boolean;
}

export interface PendingPurge {
  seq: number;
  /** Whether it is bounded even if nobody is reached. */
  isBounded: boolean;
  done(receipt: PurgeOutcome): void;
}

/** The purges that this replica has accepted and not yet answered. */
export class PendingAcks {
  readonly #waiting: (PendingPurge & { beat: number })[] = [];
  readonly #contacts: PeerTable;
  #beat = 0;

  constructor(contacts: PeerTable) {
    this.#contacts = contacts;
  }

  add(waiting: PendingPurge): void {
    this.#waiting.push({ ...waiting, beat: this.#beat });
  }

  beat(): void {
    this.#beat++;
  }

  /** Answers those that everyone has, and those that it is no use waiting for. */
  review(hasJoined: boolean, { isLast = false } = {}): void {
    while (this.#waiting.length > 0) {
      const { seq, beat, isBounded, done } = this.#waiting[0]!;
      const isOverdue = isLast || this.#beat - beat > PATIENCE_BEATS;
      if (!hasJoined && !isOverdue) return;
      const reached: PeerState[] = [];
      const missing: PeerState[] = [];
      for (const contact of this.#contacts.everyone.values()) {
        if ((contact.acked ?? 0) >= seq) reached.push(contact);
        else if (!mustHear(contact)) continue;
        else if (isOverdue || isSilent(contact)) missing.push(contact);
        else return;
      }
      this.#waiting.shift();
      const sites = this.#contacts.sites.others.filter((site) => !reached.some((contact) => contact.site === site));
      const unreached = [...sites, ...missing.filter(({ site }) => !sites.includes(site!)).map(({ name }) => name)];
      if (!hasJoined && unreached.length === 0) unreached.push(UNLISTED);
      done({
        unreached: unreached.sort(),
        isBounded: isBounded || unreached.length === 0 || reached.some((contact) => this.#contacts.isAnchor(contact)),
      });
    }
  }
}
