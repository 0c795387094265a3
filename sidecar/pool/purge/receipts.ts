import { type Contact, isSilent, mustHear, PATIENCE_BEATS } from "./contacts.ts";

/** Stands in a receipt for the replicas that this one may not know of yet. */
export const UNLISTED = "the pool's other members";

/** The purges that this replica has accepted and not yet answered. */
export class Receipts {
  readonly #waiting: { seq: number; beat: number; done: (unreached: string[]) => void }[] = [];
  #beat = 0;

  add(seq: number, done: (unreached: string[]) => void): void {
    this.#waiting.push({ seq, beat: this.#beat, done });
  }

  beat(): void {
    this.#beat++;
  }

  /** Answers those that everyone has, and those that it is no use waiting for. */
  review(contacts: Map<string, Contact>, hasJoined: boolean, { isLast = false } = {}): void {
    while (this.#waiting.length > 0) {
      const { seq, beat, done } = this.#waiting[0]!;
      const isOverdue = isLast || this.#beat - beat > PATIENCE_BEATS;
      if (!hasJoined && !isOverdue) return;
      const unreached: string[] = [];
      for (const contact of contacts.values()) {
        if ((contact.acked ?? 0) >= seq || !mustHear(contact)) continue;
        if (!isOverdue && !isSilent(contact)) return;
        unreached.push(contact.name);
      }
      this.#waiting.shift();
      done(hasJoined || unreached.length > 0 ? unreached.sort() : [UNLISTED]);
    }
  }
}
