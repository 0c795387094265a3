import type { Member } from "../../runtime/host/host.ts";
import type { RememberedPeer } from "./messages.ts";
import type { PeerState } from "./peer-state.ts";
import type { PeerTable } from "./peer-table.ts";
import { HOME, siteOf } from "./sites.ts";

/** Carries the duty to watch a peer across a restart, and from one of the home's replicas to another. */
export class RecoveredPeers {
  readonly #peers: PeerTable;
  #persisted: RememberedPeer[] = [];
  /** The names that the previous incarnation watched, until the first member list has been compared with them. */
  #expected: Set<string> | undefined;
  #hasOldCopies = false;

  constructor(peers: PeerTable) {
    this.#peers = peers;
  }

  /** `hasOldCopies`: copies from before the restart may exist, so the purges accepted meanwhile matter. */
  resume(watched: RememberedPeer[], hasOldCopies: boolean): void {
    this.#hasOldCopies = hasOldCopies;
    if (hasOldCopies) this.#expected = new Set(watched.map(({ name }) => name));
  }

  /** Whether the first member list has an unknown replica, which may have accepted purges while this one was down. */
  hasUnknownMember(members: Member[]): boolean {
    const expected = this.#expected;
    this.#expected = undefined;
    return members.some(({ name }) => expected?.has(name) === false);
  }

  /**
   * Takes a peer that is known second-hand: from the journal, or from a replica that did not yet know it at `sinceMs`.
   * Decides whether to watch it or to treat it as gossip. Returns the peer if it should be checked at once.
   */
  add(remembered: RememberedPeer, sinceMs: number): PeerState | undefined {
    const { name, incarnation, startedMs, isPassive } = remembered;
    const peers = this.#peers;
    // An incarnation is watched only once, or replicas that restart together would pass a dead one round for ever.
    if (peers.everWatched.has(incarnation)) return peers.recordGossip(remembered);
    const { identity, isWatched } = peers.all.get(name) ?? {};
    // A peer that the others still watch may hold a purge that all of them missed while they were down.
    if (this.#hasOldCopies && peers.isBootstrapping && !identity) return peers.watch(remembered);
    // A remote relies on the whole home to notice its silence, and the one replica that it reached may soon be gone.
    const reliesOnHome = peers.sites.own === HOME && siteOf(name) !== undefined && !isPassive;
    const isNew = !isWatched && (identity?.startedMs ?? -Infinity) < startedMs;
    return reliesOnHome && isNew ? peers.watch(remembered, sinceMs) : peers.recordGossip(remembered);
  }

  /** The peers that the journal should hold. Returns the same array until they change. */
  toPersist(watched: RememberedPeer[], isLeaving: boolean): RememberedPeer[] {
    const before = this.#persisted;
    if (!isLeaving) this.#persisted = watched;
    // A leaving replica drops nobody: when a whole pool stops, any of the others may accept one more purge.
    else if (watched.some(({ incarnation }) => !before.some((old) => old.incarnation === incarnation))) {
      this.#persisted = [...before.filter((old) => !watched.some(({ name }) => name === old.name)), ...watched];
    }
    return this.#persisted;
  }
}
