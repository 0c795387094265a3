import type { Member } from "../../runtime/host/host.ts";
import type { RememberedPeer } from "./messages.ts";
import type { PeerState } from "./peer-state.ts";
import type { PeerTable } from "./peer-table.ts";
import { HOME, siteOf } from "./sites.ts";

/** Carries the duty to wait for a replica from one run to the next, and from one of the home's replicas to another. */
export class RecoveredPeers {
  readonly #contacts: PeerTable;
  #kept: RememberedPeer[] = [];
  /** The previous run's company, until the member list has been compared with it. */
  #expected: Set<string> | undefined;
  #isResumed = false;

  constructor(contacts: PeerTable) {
    this.#contacts = contacts;
  }

  /** With `hasDisk`, what the previous run's company took meanwhile matters to what has been stored. */
  resume(company: RememberedPeer[], hasDisk: boolean): void {
    this.#isResumed = hasDisk;
    if (hasDisk) this.#expected = new Set(company.map(({ name }) => name));
  }

  /** Whether the first list names a stranger, which may have run, and taken purges, only while this replica did not. */
  meetsStranger(members: Member[]): boolean {
    const expected = this.#expected;
    this.#expected = undefined;
    return members.some(({ name }) => expected?.has(name) === false);
  }

  /**
   * Word of a run, from the journal or from a third party that did not know of it at `sinceMs`. Gives the contact if it
   * is worth asking at once.
   */
  hearOf(companion: RememberedPeer, sinceMs: number): PeerState | undefined {
    const { name, run, startedMs, isPassive } = companion;
    const contacts = this.#contacts;
    // A run is owed only once, or replicas that restart together would hand a dead one round for ever.
    if (contacts.hasWatched(run)) return contacts.rumour(companion);
    const { known, cleared = true } = contacts.everyone.get(name) ?? {};
    // Whoever the others still wait for may hold a purge that all of them missed while they were down.
    if (this.#isResumed && contacts.isFounding && !known) return contacts.owe(companion);
    // A remote counts on the whole home to miss it, and the one replica that it has spoken to may soon be gone.
    const countsOnUs = contacts.sites.own === HOME && siteOf(name) !== undefined && !isPassive;
    const isUnwatched = cleared && (known?.startedMs ?? -Infinity) < startedMs;
    return countsOnUs && isUnwatched ? contacts.owe(companion, sinceMs) : contacts.rumour(companion);
  }

  /** What the journal should hold. The same array until that changes. */
  toKeep(company: RememberedPeer[], isLeaving: boolean): RememberedPeer[] {
    if (!isLeaving) this.#kept = company;
    // When a whole pool stops, each replica must remember the others, which may have outlasted it by a purge.
    else if (company.some(({ run }) => !this.#kept.some((old) => old.run === run))) {
      this.#kept = [...this.#kept.filter((old) => !company.some(({ name }) => name === old.name)), ...company];
    }
    return this.#kept;
  }
}
