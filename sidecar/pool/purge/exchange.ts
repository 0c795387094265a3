import type { Clock } from "../../clock.ts";
import type { Member } from "../../host/host.ts";
import type { Purgeable, Standing } from "../pool.ts";
import { type Contact, Contacts, digestOf } from "./contacts.ts";
import { Lease } from "./lease.ts";
import type { PurgeLog } from "./log.ts";
import type { Answer, Ask, Companion, Identity } from "./messages.ts";
import { DOUBT, fromRecord, type Order, type Purge, type PurgeRecord, toRecord, weightOf } from "./purge.ts";
import { Receipts } from "./receipts.ts";
import { parseVector } from "./stamp.ts";

export interface ExchangeOptions {
  self: Omit<Companion, "run">;
  log: PurgeLog;
  clock: Clock;
  maxDelayMs: number;
  /** Need not deliver. `refused` is for a port that nothing listens on. The answer goes to {@link Exchange.hear}. */
  send(address: string, ask: Ask, refused: () => void): void;
  /** Puts what the log has gained, and the company, beyond the reach of a crash. Called before anyone is told of it. */
  persist(company: Companion[]): void;
  onLost?(name: string): void;
  /** Roughly the most that one message carries. */
  batchBytes?: number;
}

/**
 * Keeps one replica's log in step with the others'. It knows no socket and no timer: messages go through `send`, and
 * its owner calls {@link beat}. A purge is pushed to everyone at once; each beat then checks with everyone that nothing
 * is lacking, third parties' purges included, which renews the lease.
 */
export class Exchange {
  readonly contacts: Contacts;
  readonly lease: Lease;
  readonly self: Identity;
  readonly #options: ExchangeOptions;
  readonly #log: PurgeLog;
  readonly #receipts = new Receipts();
  #digest = { vector: "", digest: digestOf("") };
  /** The one replica from which a long run of purges is being fetched, so that it does not come from all. */
  #tutor: Contact | undefined;
  /** Those that the next run must hear from before it trusts its disk. */
  #remembered: Companion[] = [];
  /** The previous run's company, until the member list has been compared with it. */
  #expected: Set<string> | undefined;
  readonly #owed = new Set<string>();
  #isResumed = false;
  #isClosed = false;

  constructor(options: ExchangeOptions) {
    this.#options = options;
    this.#log = options.log;
    this.self = { ...options.self, run: options.log.source, state: "starting" };
    this.contacts = new Contacts(() => options.clock.steadyMs());
    this.contacts.maxDelayMs = options.maxDelayMs;
    this.contacts.onLost = (name) => {
      options.onLost?.(name);
      this.#accept([DOUBT]);
    };
    this.lease = new Lease(this.contacts, options.clock);
  }

  judge(entry: Purgeable): Standing {
    const standing = this.#log.judge(entry);
    return standing === "purged" || this.lease.covers(entry) ? standing : "unproven";
  }

  /** Takes the previous run's company. With `hasDisk`, what they took meanwhile matters to what has been stored. */
  resume(company: Companion[], hasDisk: boolean): void {
    this.#isResumed = hasDisk;
    if (hasDisk) this.#expected = new Set(company.map(({ name }) => name));
    for (const companion of company) this.#learnOf(companion);
  }

  setMembers(members: Member[]): void {
    const others = members.filter(({ name }) => name !== this.self.name);
    this.lease.isListed ||= others.length < members.length;
    // A member that the previous run was not in touch with may have run, and taken purges, only while this one did not.
    if (others.some(({ name }) => this.#expected?.has(name) === false)) this.#accept([DOUBT]);
    this.#expected = undefined;
    for (const contact of this.contacts.list(others)) this.#ask(contact, { check: {} });
    this.#review();
  }

  /** `done` gets the names of those that could not be reached. */
  submit(orders: Order[], done: (unreached: string[]) => void): void {
    if (this.#isClosed) throw new Error("this replica is stopping; send the purge to another");
    this.#accept(orders);
    this.#receipts.add(this.#log.seqOf(this.self.run), done);
    this.#review();
  }

  beat(): void {
    if (this.#isClosed) return;
    this.#tutor = undefined;
    this.contacts.beat();
    this.#receipts.beat();
    this.#review();
    if (this.lease.holds()) this.#log.settle(this.contacts.maxDelayMs);
    this.#persist();
    this.check();
  }

  /** Checks with everyone, or with whoever is at that address. */
  check(address?: string): void {
    for (const contact of this.contacts.all.values()) {
      if ((address ?? contact.address) === contact.address) this.#ask(contact, { check: {} });
    }
  }

  answer({ from, askedMs, company, forgottenMs, purges, check, last }: Ask): Answer | undefined {
    if (this.#isClosed || from.name === this.self.name) return undefined;
    const contact = this.#receive(from, forgottenMs, purges);
    if (!contact) return undefined;
    const log = this.#log;
    const acked = log.seqOf(from.run);
    if (last !== undefined) this.contacts.stop(contact, acked >= last);
    else if (contact.acked === undefined && !contact.pushing) this.#ask(contact, { check: {} });
    this.#review();
    const own = this.contacts.company(this.self.run);
    const answer: Answer = {
      from: { ...this.self },
      to: from.run,
      askedMs,
      acked,
      forgottenMs: log.horizon.forgottenMs,
    };
    if (own.digest !== company) answer.company = own.list;
    if (check?.vector !== undefined) answer.lacked = this.#batch(log.lackedBy(parseVector(check.vector)));
    else if (check) answer.digest = this.#vectorDigest();
    return answer;
  }

  hear({ from, to, askedMs, acked, forgottenMs, company, digest, lacked }: Answer): void {
    if (this.#isClosed || to !== this.self.run) return;
    const contact = this.#receive(from, forgottenMs, lacked?.purges ?? []);
    if (!contact) return;
    for (const companion of company ?? []) this.#learnOf(companion);
    contact.acked = acked;
    contact.pushing = false;
    if (lacked ? !lacked.more : digest !== undefined && digest === this.#vectorDigest()) {
      Object.assign(contact, { heardMs: Math.max(contact.heardMs, askedMs), met: true, awaited: false });
      if (this.#tutor === contact) {
        this.#tutor = undefined;
        this.check();
      }
    } else if ((lacked || digest !== undefined) && (this.#tutor ?? contact) === contact) {
      if (lacked) this.#tutor = contact;
      this.#ask(contact, { check: { vector: this.#log.vector() } });
    }
    this.#push(contact);
    this.#review();
  }

  /** Tells the others at once, so that they stop sending fills here. */
  leave(): void {
    this.self.state = "leaving";
    this.check();
  }

  /** Says goodbye, so that the others need not wonder what this replica took last. */
  close(): void {
    this.self.state = "leaving";
    for (const contact of this.contacts.all.values()) this.#ask(contact, { last: this.#log.seqOf(this.self.run) });
    this.#isClosed = true;
    this.#receipts.review(this.contacts.all, this.lease.joinedAtMs !== undefined, { isLast: true });
  }

  #accept(orders: Order[]): void {
    for (const order of orders) this.#log.accept(order);
    this.#persist();
    for (const contact of this.contacts.all.values()) this.#push(contact);
  }

  #persist(): void {
    const { list } = this.contacts.company(this.self.run);
    if (this.self.state !== "leaving") this.#remembered = list;
    // When a whole pool stops, each replica must remember the others, which may have outlasted it by a purge.
    else if (list.some(({ run }) => !this.#remembered.some((old) => old.run === run))) {
      this.#remembered = [...this.#remembered.filter((old) => !list.some(({ name }) => name === old.name)), ...list];
    }
    this.#options.persist(this.#remembered);
  }

  #receive(from: Identity, forgottenMs: number, records: PurgeRecord[]): Contact | undefined {
    this.#log.raise({ forgottenMs });
    this.#log.learn(records.map(fromRecord));
    const contact = this.contacts.greet(from);
    this.#persist();
    return contact;
  }

  #learnOf(companion: Companion): void {
    const { name, address, run, lineage, startedMs } = companion;
    if (name === this.self.name) return;
    // Whoever the others still wait for may hold a purge that all of them missed while they were down.
    // Only once, or replicas that restart together would hand a dead one round for ever.
    const isOwed =
      this.#isResumed && this.contacts.isFounding && !this.contacts.all.get(name)?.known && !this.#owed.has(run);
    if (isOwed) this.#owed.add(run);
    const contact = isOwed
      ? this.contacts.owe({ name, address, run, lineage, startedMs })
      : this.contacts.rumour(companion);
    if (contact) this.#ask(contact, { check: {} });
  }

  #push(contact: Contact): void {
    if (!contact.pushing && (contact.acked ?? Infinity) < this.#log.seqOf(this.self.run)) this.#ask(contact, {});
  }

  #ask(contact: Contact, about: Pick<Ask, "check" | "last">): void {
    if (this.#isClosed) return;
    const { acked, address, signs, silentBeats } = contact;
    // One that has stopped answering gets no more purges heaped on it until it says where it stands.
    const carries = acked !== undefined && (silentBeats < 2 || !contact.pushing);
    const purges = carries ? this.#batch(this.#log.after(this.self.run, acked)).purges : [];
    contact.pushing ||= purges.length > 0 || acked === undefined;
    const ask: Ask = {
      from: { ...this.self },
      askedMs: this.#options.clock.steadyMs(),
      company: this.contacts.company(this.self.run).digest,
      forgottenMs: this.#log.horizon.forgottenMs,
      purges,
      ...about,
    };
    this.#options.send(address, ask, () => {
      const isOvertaken = contact.signs !== signs || contact.address !== address;
      // A new run may be on another port than the list still shows.
      const elsewhere = contact.known?.state && !contact.stopped ? contact.known.address : address;
      if (!isOvertaken && elsewhere === address) this.contacts.stop(contact, false);
      else {
        if (!isOvertaken) contact.address = elsewhere;
        this.#ask(contact, { check: {} });
      }
      this.#review();
    });
  }

  #batch(purges: Iterable<Purge>): { purges: PurgeRecord[]; more: boolean } {
    const records: PurgeRecord[] = [];
    let room = this.#options.batchBytes ?? 512 * 1024;
    for (const purge of purges) {
      if (room <= 0) return { purges: records, more: true };
      records.push(toRecord(purge));
      room -= weightOf(purge);
    }
    return { purges: records, more: false };
  }

  #vectorDigest(): string {
    const vector = this.#log.vector();
    if (vector !== this.#digest.vector) this.#digest = { vector, digest: digestOf(vector) };
    return this.#digest.digest;
  }

  #review(): void {
    this.lease.review();
    const hasJoined = this.lease.joinedAtMs !== undefined;
    if (hasJoined && this.self.state === "starting") this.self.state = "ready";
    this.#receipts.review(this.contacts.all, hasJoined);
  }
}
