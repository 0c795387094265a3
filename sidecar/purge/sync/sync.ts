import type { Clock } from "../../runtime/clock.ts";
import type { Member } from "../../runtime/host/host.ts";
import type { PurgeLog } from "../log/log.ts";
import { fromRecord, type PurgeOrder, type PurgeRecord } from "../log/purge.ts";
import { parseVector } from "../log/stamp.ts";
import type { Purgeable, PurgeStatus } from "../purges.ts";
import { PurgeLease } from "./lease.ts";
import { batchOf, type RememberedPeer, type ReplicaIdentity, type SyncRequest, type SyncResponse } from "./messages.ts";
import { addressFor, beatMs, type PeerState } from "./peer-state.ts";
import { PeerTable } from "./peer-table.ts";
import { PendingAcks, type PurgeOutcome } from "./pending-acks.ts";
import { RecoveredPeers } from "./recovered-peers.ts";
import { HOME, type SiteTopology } from "./sites.ts";
import { StartupGrace } from "./startup-grace.ts";

export interface PurgeSyncOptions {
  self: Omit<RememberedPeer, "run">;
  log: PurgeLog;
  clock: Clock;
  /** The time by which {@link PurgeSync.beat} is called. */
  realMs(): number;
  maxDelayMs: number;
  /** Need not deliver. `refused` is for a port that nothing listens on. The answer goes to {@link PurgeSync.hear}. */
  send(address: string, ask: SyncRequest, refused: () => void): void;
  /** Puts what the log has gained, and the company, beyond the reach of a crash. Called before anyone is told of it. */
  persist(company: RememberedPeer[]): void;
  onLost?(name: string): void;
  /** Roughly the most that one message carries. */
  batchBytes?: number;
}

/**
 * Keeps one replica's log in step with the others'. It knows no socket and no timer: messages go through `send`, and
 * its owner calls {@link beat}. A purge is pushed to everyone at once; each beat then checks with everyone that nothing
 * is lacking, third parties' purges included, which renews the lease.
 */
export class PurgeSync {
  readonly peers: PeerTable;
  readonly lease: PurgeLease;
  readonly self: ReplicaIdentity;
  readonly #options: PurgeSyncOptions;
  readonly #log: PurgeLog;
  readonly #receipts: PendingAcks;
  readonly #recollection: RecoveredPeers;
  readonly #vigil: StartupGrace;
  #members = { own: [] as Member[], atHome: [] as Member[] };
  /** Since when this replica has been telling the home that it takes purges. */
  #activeSinceMs = -Infinity;
  /** The one replica from which a long run of purges is being fetched, so that it does not come from all. */
  #tutor: PeerState | undefined;
  #isClosed = false;

  constructor(options: PurgeSyncOptions) {
    this.#options = options;
    this.#log = options.log;
    this.self = { ...options.self, run: options.log.source, state: "starting" };
    this.peers = new PeerTable(() => options.clock.steadyMs());
    this.peers.maxDelayMs = options.maxDelayMs;
    this.peers.onLost = (name) => {
      options.onLost?.(name);
      this.#doubt();
    };
    this.#receipts = new PendingAcks(this.peers);
    this.#recollection = new RecoveredPeers(this.peers);
    this.#vigil = new StartupGrace(this.peers, options.clock);
    this.lease = new PurgeLease(this.peers, options.clock, options.realMs);
  }

  statusOf(entry: Purgeable): PurgeStatus {
    if (this.#vigil.endsInDoubt()) this.#doubt();
    const standing = this.#log.statusOf(entry);
    return standing === "purged" || this.lease.covers(entry) ? standing : "unproven";
  }

  /** Takes the previous run's company. */
  resume(company: RememberedPeer[], hasDisk: boolean): void {
    this.#recollection.resume(company, hasDisk);
    for (const companion of company) this.#learnOf(companion, -Infinity);
  }

  setMembers(members: Member[]): void {
    const others = members.filter(({ name }) => name !== this.self.name);
    this.lease.isListed ||= others.length < members.length;
    if (this.#recollection.meetsStranger(others)) this.#doubt();
    this.#members.own = others;
    this.#list();
  }

  /** `atHome` is the home's member list, in a remote. The home lists no remote's replicas, and so can let go of them. */
  setSites(sites: SiteTopology, atHome: Member[] = []): void {
    if (sites.isPassive) this.#activeSinceMs = Infinity;
    else if (this.self.isPassive) this.#activeSinceMs = this.#options.clock.steadyMs();
    this.self.isPassive = sites.isPassive || undefined;
    this.peers.sites = sites;
    this.#log.site = sites.own === HOME ? undefined : sites.own;
    this.#members.atHome = atHome;
    this.#list();
  }

  get isClosed(): boolean {
    return this.#isClosed;
  }

  submit(orders: PurgeOrder[], done: (receipt: PurgeOutcome) => void): void {
    for (const order of orders) this.#log.accept(order);
    this.#spread();
    this.#receipts.add({ seq: this.#log.seqOf(this.self.run), isBounded: this.#isMissedIfSilent(), done });
    this.#review();
  }

  beat(): void {
    if (this.#isClosed) return;
    this.#tutor = undefined;
    if (this.#vigil.endsInDoubt()) this.#doubt();
    this.lease.beat();
    this.peers.beat();
    this.#receipts.beat();
    this.#review();
    if (this.lease.holds()) this.#log.settle(this.peers.maxDelayMs);
    this.#persist();
    this.check();
  }

  /** Checks with everyone, or with whoever is at that address. */
  check(address?: string): void {
    for (const contact of this.peers.everyone.values()) {
      if ((address ?? contact.address) === contact.address) this.#ask(contact, { check: {} });
    }
  }

  /** Takes note of a replica that copies may come from, so that it cannot vanish with a purge unnoticed. */
  meet(identity: ReplicaIdentity): void {
    if (!this.#isClosed) this.#receive(identity, 0, []);
  }

  answer({ from, askedMs, company, forgottenMs, purges, check, last }: SyncRequest): SyncResponse | undefined {
    if (this.#isClosed || from.name === this.self.name) return undefined;
    const contact = this.#receive(from, forgottenMs, purges);
    if (!contact) return undefined;
    const { log, clock, batchBytes } = this.#options;
    const acked = log.seqOf(from.run);
    if (last !== undefined) this.peers.stop(contact, acked >= last);
    else if (contact.acked === undefined && !contact.pushing) this.#ask(contact, { check: {} });
    this.#review();
    const own = this.peers.company(this.self.run);
    const answer: SyncResponse = {
      from: { ...this.self },
      to: from.run,
      askedMs,
      acked,
      forgottenMs: log.horizon.forgottenMs,
    };
    if (own.digest !== company) Object.assign(answer, { company: own.list, ended: [...this.peers.ended.keys()] });
    if (check && this.peers.sites.own === HOME) {
      const lagMs = clock.steadyMs() - this.peers.heardMs(({ site }) => site !== undefined);
      if (lagMs > 0) answer.lagMs = Math.ceil(Math.min(lagMs, this.peers.maxDelayMs));
      const unmet = this.#vigil.unmet();
      if (unmet.length > 0) answer.unmet = unmet;
    }
    if (check?.vector !== undefined) answer.lacked = batchOf(log.lackedBy(parseVector(check.vector)), batchBytes);
    else if (check) answer.digest = log.digest();
    return answer;
  }

  hear({
    from,
    to,
    askedMs,
    acked,
    forgottenMs,
    company,
    ended,
    lagMs = 0,
    unmet,
    digest,
    lacked,
  }: SyncResponse): void {
    if (this.#isClosed || to !== this.self.run) return;
    const contact = this.#receive(from, forgottenMs, lacked?.purges ?? []);
    if (!contact) return;
    for (const companion of company ?? []) this.#learnOf(companion, contact.heardMs - contact.lagMs);
    contact.acked = acked;
    contact.pushing = false;
    if (lacked ? !lacked.more : digest !== undefined && digest === this.#log.digest()) {
      if (askedMs >= contact.checkedMs) Object.assign(contact, { checkedMs: askedMs, lagMs });
      const heardMs = contact.awaited ? askedMs : Math.max(contact.heardMs, askedMs);
      Object.assign(contact, { heardMs, met: true, awaited: false });
      this.#vigil.checked(contact.site, unmet);
      if (ended?.length) this.peers.letGo(ended);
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
    if (this.#isClosed) return;
    this.self.state = "leaving";
    for (const contact of this.peers.everyone.values()) this.#ask(contact, { last: this.#log.seqOf(this.self.run) });
    this.#isClosed = true;
    this.#receipts.review(this.lease.joinedAtMs !== undefined, { isLast: true });
  }

  #list(): void {
    const { own, atHome } = this.#members;
    for (const contact of this.peers.list([...own, ...atHome])) this.#ask(contact, { check: {} });
    this.#review();
  }

  /**
   * The others wait for ever for a member of the home that stays. Any other replica they give up, with one doubt,
   * `maxDelay` after its last word, and that doubt covers only the purges that it took before.
   */
  #isMissedIfSilent(): boolean {
    const { everyone, sites, maxDelayMs } = this.peers;
    if (sites.own === HOME && this.self.state !== "leaving") return true;
    const sinceMs = Math.max(this.#options.clock.steadyMs() - maxDelayMs + beatMs(maxDelayMs), this.#activeSinceMs);
    return everyone.values().some((contact) => this.peers.isAnchor(contact) && contact.checkedMs > sinceMs);
  }

  #doubt(): void {
    this.#log.revalidateAll();
    this.#spread();
  }

  #spread(): void {
    this.#persist();
    for (const contact of this.peers.everyone.values()) this.#push(contact);
  }

  #persist(): void {
    const { list } = this.peers.company(this.self.run);
    this.#options.persist(this.#recollection.toKeep(list, this.self.state === "leaving"));
  }

  #receive(from: ReplicaIdentity, forgottenMs: number, records: PurgeRecord[]): PeerState | undefined {
    this.#log.raise({ forgottenMs });
    this.#log.learn(records.map(fromRecord));
    const contact = this.peers.greet(from);
    this.#persist();
    return contact;
  }

  #learnOf(companion: RememberedPeer, sinceMs: number): void {
    const contact = companion.name !== this.self.name && this.#recollection.hearOf(companion, sinceMs);
    if (contact) this.#ask(contact, { check: {} });
  }

  #push(contact: PeerState): void {
    if (!contact.pushing && (contact.acked ?? Infinity) < this.#log.seqOf(this.self.run)) this.#ask(contact, {});
  }

  #ask(contact: PeerState, about: Pick<SyncRequest, "check" | "last">): void {
    if (this.#isClosed) return;
    const { acked, address, signs, silentBeats } = contact;
    // One that has stopped answering gets no more purges heaped on it until it says where it stands.
    const carries = acked !== undefined && (silentBeats < 2 || !contact.pushing);
    const purges = carries ? batchOf(this.#log.after(this.self.run, acked), this.#options.batchBytes).purges : [];
    contact.pushing ||= purges.length > 0 || acked === undefined;
    const ask: SyncRequest = {
      from: { ...this.self },
      askedMs: this.#options.clock.steadyMs(),
      company: this.peers.company(this.self.run).digest,
      forgottenMs: this.#log.horizon.forgottenMs,
      purges,
      ...about,
    };
    this.#options.send(address, ask, () => {
      const isOvertaken = contact.signs !== signs || contact.address !== address;
      // A new run may be on another port than the list still shows.
      const elsewhere = contact.known?.state && !contact.stopped ? addressFor(contact, contact.known.address) : address;
      if (!isOvertaken && elsewhere === address) this.peers.stop(contact, false);
      else {
        if (!isOvertaken) contact.address = elsewhere;
        this.#ask(contact, { check: {} });
      }
      this.#review();
    });
  }

  #review(): void {
    this.lease.review();
    const hasJoined = this.lease.joinedAtMs !== undefined;
    if (hasJoined && this.self.state === "starting") this.self.state = "ready";
    this.#receipts.review(hasJoined);
  }
}
