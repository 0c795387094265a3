import type { Clock } from "../../clock.ts";
import type { Purgeable } from "../pool.ts";
import { type Contacts, isSilent } from "./contacts.ts";

/**
 * Whether this replica can show that it has missed no purge for longer than `maxDelay`. It needs word from every replica
 * that may take one, not from a majority: a replica that is cut off alone still answers 202 and so makes a promise for
 * all the others.
 */
export class Lease {
  /** When the others came to know of this run, so that none answers 200 without it. */
  joinedAtMs: number | undefined;
  /** The member list has named this replica, so any member that it lacks will see this one in its own. */
  isListed = false;
  readonly #contacts: Contacts;
  readonly #clock: Clock;
  #untilMs = -Infinity;

  constructor(contacts: Contacts, clock: Clock) {
    this.#contacts = contacts;
    this.#clock = clock;
  }

  holds(): boolean {
    return this.#untilMs === Infinity || this.#clock.steadyMs() < this.#untilMs;
  }

  /** Without a lease, a copy is good for `maxDelay` from its fill, since any purge that it missed is younger still. */
  covers({ requestedAtMs }: Purgeable): boolean {
    if (this.holds()) return true;
    const ageMs = this.#clock.nowMs() - requestedAtMs;
    return requestedAtMs > (this.joinedAtMs ?? Infinity) && ageMs >= 0 && ageMs < this.#contacts.maxDelayMs;
  }

  /** Whether every known replica has either answered or had its chance. */
  hasTriedAll(): boolean {
    return this.#contacts.all.values().every((contact) => contact.met || contact.stopped || isSilent(contact));
  }

  /** Call it after anything has changed in the contacts. */
  review(): void {
    if (this.joinedAtMs === undefined && !this.#canJoin()) return;
    this.joinedAtMs ??= this.#clock.nowMs();
    this.#untilMs = this.#contacts.heardMs() + this.#contacts.maxDelayMs;
    if (!this.#contacts.isFounding || this.#untilMs === -Infinity) return;
    this.#contacts.isFounding = false;
    for (const contact of this.#contacts.all.values()) contact.awaited = false;
  }

  #canJoin(): boolean {
    if (!this.hasTriedAll()) return false;
    const contacts = [...this.#contacts.all.values()];
    // One that has joined passes word of this run on, which serves in place of the list while the API server is down.
    if (contacts.some(({ met, known }) => met && known?.state === "ready")) return true;
    return this.isListed && contacts.every(({ met, listed }) => met || listed?.state !== "ready");
  }
}
