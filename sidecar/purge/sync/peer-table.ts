import { LRUCache } from "lru-cache";
import { isWildcardHost, splitEndpoint } from "../../../crds/shared/address.ts";
import type { Member } from "../../runtime/host/host.ts";
import { memberListDigest, type RememberedPeer, type ReplicaIdentity } from "./messages.ts";
import { addressFor, beatMs, isReady, isSilent, newPeerState, PATIENCE_BEATS, type PeerState } from "./peer-state.ts";
import { ALONE, HOME } from "./sites.ts";

/** What this replica believes about the others. It sends nothing; the exchange tells it what happened. */
export class PeerTable {
  readonly everyone = new Map<string, PeerState>();
  /** Those of this replica's own site. */
  readonly pool = new Map<string, PeerState>();
  /** Runs that have lately ended and hidden no purge from this replica, each with its age in beats. */
  readonly ended = new Map<string, number>();
  /** Runs that have been in the company, so that stale word of one does not bring it back. */
  readonly #watched = new LRUCache<string, true>({ max: 4096 });
  sites = ALONE;
  /** Called when a replica is given up for lost, perhaps with purges that nobody else has. */
  onLost: (name: string) => void = () => {};
  /** New contacts are `awaited` until this run has once been up to date. */
  isFounding = true;
  maxDelayMs = 0;
  readonly #steadyMs: () => number;
  #company: { list: RememberedPeer[]; digest: string } | undefined;

  constructor(steadyMs: () => number) {
    this.#steadyMs = steadyMs;
  }

  /** The runs that may hold a lease from this one, and a digest of them with `ownRun`. */
  company(ownRun: string): { list: RememberedPeer[]; digest: string } {
    if (this.#company) return this.#company;
    const list = [...this.everyone.values()].flatMap(({ known, cleared }) => (known && !cleared ? [known] : []));
    return (this.#company = { list, digest: memberListDigest([ownRun, ...list.map(({ run }) => run)].sort().join()) });
  }

  /** The time up to which every purge of theirs is known. Infinity when none of them can take one. */
  heardMs(among: (contact: PeerState) => boolean = () => true): number {
    let heardMs = Infinity;
    for (const contact of this.everyone.values()) {
      // A refusal alone may be a firewall's, so the list's word counts for more.
      if (!among(contact) || !(isReady(contact) || (!contact.cleared && this.#mayHidePurges(contact)))) continue;
      heardMs = Math.min(heardMs, contact.awaited ? -Infinity : contact.heardMs - contact.lagMs);
    }
    return heardMs;
  }

  /** Whether it is a ready replica of the home, without whose word no lease is renewed anywhere. */
  isAnchor(contact: PeerState): boolean {
    return isReady(contact) && (contact.site ?? this.sites.own) === HOME;
  }

  /** Takes the other members, and gives those that are worth asking at once. */
  list(members: Member[]): PeerState[] {
    const names = new Set(members.map(({ name }) => name));
    for (const contact of this.everyone.values()) if (!names.has(contact.name)) contact.listed = undefined;
    return members.flatMap((member) => {
      const contact = this.#open(member.name, member.peer);
      const before = contact.listed;
      contact.listed = member;
      if (before?.peer === member.peer && before.state === member.state) return [];
      if (before?.peer !== member.peer) contact.address = member.peer;
      if (isReady(contact) && !contact.stopped) this.#setCleared(contact, false);
      return [contact];
    });
  }

  /** A replica that may have taken purges since `heardMs`. By default, while this one was not running. */
  owe({ name, address, run, lineage, startedMs, isPassive }: RememberedPeer, heardMs: number = -Infinity): PeerState {
    const contact = this.#open(name, address);
    const known = { name, address, run, lineage, startedMs, isPassive };
    Object.assign(contact, { known, heardMs, awaited: this.isFounding, acked: undefined, pushing: false });
    this.#watched.set(run, true);
    this.#revive(contact);
    this.#setCleared(contact, false);
    return contact;
  }

  hasWatched(run: string): boolean {
    return this.#watched.has(run);
  }

  /** Word of a run from a third party. Gives the contact if this is news. */
  rumour({ name, address, run, startedMs }: RememberedPeer): PeerState | undefined {
    const contact = this.#open(name, address);
    contact.unmentionedBeats = 0;
    if (contact.rumoured === run || (contact.known && contact.known.startedMs >= startedMs)) return undefined;
    if (contact.stopped || !contact.listed) contact.address = addressFor(contact, address);
    contact.rumoured = run;
    this.#revive(contact);
    return contact;
  }

  /** A message has come. Undefined if it is from a run that is over. */
  greet(from: ReplicaIdentity): PeerState | undefined {
    const contact = this.#open(from.name, from.address);
    const { known } = contact;
    if (known?.run === from.run) {
      if (contact.stopped && known.state === "leaving") return undefined;
      if (known.state === "leaving") from = known as ReplicaIdentity;
      // It may learn its address long before the list here names it.
      if (contact.address === known.address && isWildcardHost(splitEndpoint(known.address).host))
        contact.address = from.address;
    } else {
      // Silence is allowed to overrule the start times, since a clock can step back.
      if (known?.state && known.startedMs > from.startedMs && !isSilent(contact)) return undefined;
      if (known && !contact.cleared && known.lineage !== from.lineage && !this.#isInTouch(contact.heardMs))
        this.#lose(contact);
      if (!contact.listed) contact.address = addressFor(contact, from.address);
      Object.assign(contact, { acked: undefined, pushing: false, rumoured: undefined });
      this.#watched.set(from.run, true);
      this.#company = undefined;
    }
    if (known?.isPassive !== from.isPassive) this.#company = undefined;
    contact.known = from;
    this.ended.delete(from.run);
    this.#revive(contact);
    this.#setCleared(contact, false);
    return contact;
  }

  /** Its process has ended. `isWhole` says that it gave all its purges first. */
  stop(contact: PeerState, isWhole: boolean): void {
    contact.stopped = true;
    if (contact.cleared || !(isWhole || this.#isInTouch(contact.heardMs))) return;
    this.#setCleared(contact, true);
    // Purges from before this run met it are no loss here, but are to a replica with older copies.
    if (contact.known && (isWhole || this.#isInTouch(contact.checkedMs))) this.ended.set(contact.known.run, 0);
  }

  /** Takes the word of a replica whose purges are all here that these runs have ended. */
  letGo(runs: string[]): void {
    for (const contact of this.everyone.values()) {
      if (!contact.known || !runs.includes(contact.known.run)) continue;
      // The run that has followed it may be serving already.
      const isFollowed = contact.rumoured !== undefined && !contact.stopped && !runs.includes(contact.rumoured);
      this.stop(contact, true);
      contact.stopped = !isFollowed;
    }
  }

  /** Counts a beat, and lets go of those that have been silent too long and that the list does not vouch for. */
  beat(): void {
    const nowMs = this.#steadyMs();
    const overdueBeats = this.maxDelayMs / beatMs(this.maxDelayMs);
    for (const [run, beats] of this.ended) {
      if (beats > overdueBeats) this.ended.delete(run);
      else this.ended.set(run, beats + 1);
    }
    for (const contact of this.everyone.values()) {
      const isOverdue = ++contact.silentBeats > overdueBeats;
      const isMentioned = ++contact.unmentionedBeats <= PATIENCE_BEATS;
      if (isReady(contact)) {
        if (isOverdue) this.#setCleared(contact, false);
        continue;
      }
      if (isOverdue && !contact.cleared) {
        this.#setCleared(contact, true);
        this.#lose(contact);
      }
      if (!contact.cleared) continue;
      Object.assign(contact, { heardMs: nowMs, lagMs: 0 });
      if (contact.listed || isMentioned || !(contact.stopped || isOverdue)) continue;
      this.everyone.delete(contact.name);
      this.pool.delete(contact.name);
    }
  }

  /** One remote need not watch another, since the home does. */
  #mayHidePurges({ site, known }: PeerState): boolean {
    return site === undefined || site === HOME || (this.sites.own === HOME && !known?.isPassive);
  }

  #lose(contact: PeerState): void {
    if (this.#mayHidePurges(contact)) this.onLost(contact.name);
  }

  /** A replica answers a purge without this one only after its patience has run out, which it has had no time to do. */
  #isInTouch(heardMs: number): boolean {
    return this.#steadyMs() - heardMs < PATIENCE_BEATS * beatMs(this.maxDelayMs);
  }

  #revive(contact: PeerState): void {
    contact.stopped = false;
    contact.silentBeats = 0;
    contact.signs++;
  }

  #setCleared(contact: PeerState, cleared: boolean): void {
    if (contact.cleared !== cleared) this.#company = undefined;
    contact.cleared = cleared;
  }

  #open(name: string, address: string): PeerState {
    const contact = this.everyone.get(name) ?? newPeerState(name, address, this.#steadyMs(), this.isFounding);
    this.everyone.set(name, contact);
    if (contact.site === undefined) this.pool.set(name, contact);
    return contact;
  }
}
