import type { Member } from "../../host/host.ts";
import type { Contact } from "./contact.ts";
import type { Contacts } from "./contacts.ts";
import type { Companion } from "./messages.ts";

/** Carries the company from one run of a replica to the next, which must hear from it before it trusts its disk. */
export class Recollection {
  readonly #contacts: Contacts;
  #kept: Companion[] = [];
  /** The previous run's company, until the member list has been compared with it. */
  #expected: Set<string> | undefined;
  readonly #owed = new Set<string>();
  #isResumed = false;

  constructor(contacts: Contacts) {
    this.#contacts = contacts;
  }

  /** With `hasDisk`, what the previous run's company took meanwhile matters to what has been stored. */
  resume(company: Companion[], hasDisk: boolean): void {
    this.#isResumed = hasDisk;
    if (hasDisk) this.#expected = new Set(company.map(({ name }) => name));
  }

  /** Whether the first list names a stranger, which may have run, and taken purges, only while this replica did not. */
  meetsStranger(members: Member[]): boolean {
    const expected = this.#expected;
    this.#expected = undefined;
    return members.some(({ name }) => expected?.has(name) === false);
  }

  /** Word of a run, from the journal or from a third party. Gives the contact if it is worth asking at once. */
  hearOf(companion: Companion): Contact | undefined {
    const { name, address, run, lineage, startedMs, isPassive } = companion;
    const contacts = this.#contacts;
    // Whoever the others still wait for may hold a purge that all of them missed while they were down.
    // Only once, or replicas that restart together would hand a dead one round for ever.
    const isOwed = this.#isResumed && contacts.isFounding && !contacts.everyone.get(name)?.known;
    if (!isOwed || this.#owed.has(run)) return contacts.rumour(companion);
    this.#owed.add(run);
    return contacts.owe({ name, address, run, lineage, startedMs, isPassive });
  }

  /** What the journal should hold. The same array until that changes. */
  toKeep(company: Companion[], isLeaving: boolean): Companion[] {
    if (!isLeaving) this.#kept = company;
    // When a whole pool stops, each replica must remember the others, which may have outlasted it by a purge.
    else if (company.some(({ run }) => !this.#kept.some((old) => old.run === run))) {
      this.#kept = [...this.#kept.filter((old) => !company.some(({ name }) => name === old.name)), ...company];
    }
    return this.#kept;
  }
}
