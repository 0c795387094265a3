import { EventEmitter } from "node:events";
import { LRUCache } from "lru-cache";
import { isWildcardHost, splitEndpoint } from "../../../crds/shared/address.ts";
import type { Clock } from "../../runtime/clock.ts";
import type { Member } from "../../runtime/host/host.ts";
import { protocolDigest } from "../log/stamp.ts";
import type { RememberedPeer, ReplicaIdentity } from "./messages.ts";
import { ACK_TIMEOUT_TICKS, PeerState, tickMs } from "./peer-state.ts";
import { ALONE, HOME } from "./sites.ts";

interface WatchedPeers {
  list: RememberedPeer[];
  digest: string;
}

/**
 * What this replica believes about the others. It sends nothing: the sync protocol tells it what happened. It emits
 * `lost` when it gives up on a peer that may have had purges that no other replica has.
 */
export class PeerTable extends EventEmitter<{ lost: [name: string] }> {
  /** The replicas of every linked site, by name. */
  readonly all = new Map<string, PeerState>();
  /** The replicas of this site. */
  readonly pool = new Map<string, PeerState>();
  /** Incarnations that ended recently with all their purges in the log here, each with its age in ticks. */
  readonly ended = new Map<string, number>();
  /** Incarnations that have ever been watched, so that stale gossip does not bring one back. */
  readonly everWatched = new LRUCache<string, true>({ max: 4096 });
  sites = ALONE;
  maxDelayMs = 0;
  readonly #clock: Clock;
  #isBootstrapping = true;
  #watched: WatchedPeers | undefined;

  constructor(clock: Clock) {
    super();
    this.#clock = clock;
  }

  /** True from a start or a pause until this replica is first up to date. Meanwhile every new peer `needsCheck`. */
  get isBootstrapping(): boolean {
    return this.#isBootstrapping;
  }

  setBootstrapping(isBootstrapping: boolean): void {
    this.#isBootstrapping = isBootstrapping;
    for (const peer of this.all.values()) peer.needsCheck = isBootstrapping;
  }

  /** The watched incarnations, and a digest that includes this replica's own, so that replicas can compare theirs. */
  watched(ownIncarnation: string): WatchedPeers {
    if (this.#watched) return this.#watched;
    const list = [...this.all.values()].flatMap(({ identity, isWatched }) => (identity && isWatched ? [identity] : []));
    const incarnations = [ownIncarnation, ...list.map(({ incarnation }) => incarnation)];
    return (this.#watched = { list, digest: protocolDigest(incarnations.sort().join()) });
  }

  /** The time up to which all purges of these peers are in the log here. Infinity if none of them can accept one. */
  syncedMs(among: (peer: PeerState) => boolean = () => true): number {
    let syncedMs = Infinity;
    for (const peer of this.all.values()) {
      // A peer that is listed as ready counts even if its port refuses, since a firewall may be doing the refusing.
      if (!among(peer) || !(peer.isReady || (peer.isWatched && this.#mayHidePurges(peer)))) continue;
      syncedMs = Math.min(syncedMs, peer.needsCheck ? -Infinity : peer.syncedMs - peer.lagMs);
    }
    return syncedMs;
  }

  /** Whether it is a ready replica of the home. No lease at any site is renewed without a check with each of those. */
  isReadyAtHome(peer: PeerState): boolean {
    return peer.isReady && (peer.site ?? this.sites.own) === HOME;
  }

  /** Takes the member list, less this replica. Returns the peers whose entry is new or has changed. */
  setMembers(members: Member[]): PeerState[] {
    const names = new Set(members.map(({ name }) => name));
    for (const peer of this.all.values()) if (!names.has(peer.name)) peer.listed = undefined;
    return members.flatMap((member) => {
      const peer = this.#getOrAdd(member.name, member.peer);
      const before = peer.listed;
      peer.listed = member;
      if (before?.peer === member.peer && before.state === member.state) return [];
      if (before?.peer !== member.peer) peer.address = member.peer;
      if (peer.isReady && !peer.isStopped) this.#setWatched(peer, true);
      return [peer];
    });
  }

  /** Starts to watch an incarnation that has sent nothing here, but may have accepted purges since `syncedMs`. */
  watch(remembered: RememberedPeer, syncedMs: number = -Infinity): PeerState {
    const { name, address, incarnation, journalId, startedMs, isPassive } = remembered;
    const peer = this.#getOrAdd(name, address);
    const identity = { name, address, incarnation, journalId, startedMs, isPassive };
    Object.assign(peer, { identity, syncedMs, needsCheck: this.#isBootstrapping, acked: undefined, isPushing: false });
    this.everWatched.set(incarnation, true);
    this.#markAlive(peer);
    this.#setWatched(peer, true);
    return peer;
  }

  /** Records that a third replica has mentioned an incarnation. Returns the peer if that incarnation is new here. */
  recordGossip({ name, address, incarnation, startedMs }: RememberedPeer): PeerState | undefined {
    const peer = this.#getOrAdd(name, address);
    peer.ticksSinceGossip = 0;
    if (peer.gossipedIncarnation === incarnation) return undefined;
    if (peer.identity && peer.identity.startedMs >= startedMs) return undefined;
    if (peer.isStopped || !peer.listed) peer.address = peer.addressFor(address);
    peer.gossipedIncarnation = incarnation;
    this.#markAlive(peer);
    return peer;
  }

  /** Records that a message has arrived. Returns its sender, or undefined if that incarnation has already ended. */
  recordMessage(from: ReplicaIdentity): PeerState | undefined {
    const peer = this.#getOrAdd(from.name, from.address);
    if (isFromEndedIncarnation(peer, from)) return undefined;
    const known = peer.identity;
    if (known?.incarnation !== from.incarnation) this.#replaceIncarnation(peer, from);
    // Messages may be reordered, so none undoes `leaving`.
    else if (known.state === "leaving") from = { ...known, state: known.state };
    // A pod may learn its own address long before the member list here names it.
    else if (peer.address === known.address && isWildcardHost(splitEndpoint(known.address).host)) {
      peer.address = from.address;
    }
    if (known?.isPassive !== from.isPassive) this.#watched = undefined;
    peer.identity = from;
    this.ended.delete(from.incarnation);
    this.#markAlive(peer);
    this.#setWatched(peer, true);
    return peer;
  }

  /** Records that the peer's process has ended. `hasAllPurges`: everything that it accepted is known to be here. */
  recordStop(peer: PeerState, hasAllPurges: boolean): void {
    peer.isStopped = true;
    if (!peer.isWatched || !(hasAllPurges || this.#isWithinAckTimeout(peer.syncedMs))) return;
    this.#setWatched(peer, false);
    // Without a recent check, its earlier purges may be missing. That harms no copy here, but would harm a replica with
    // older copies, so the others are not told that it ended cleanly.
    const hasEndedCleanly = hasAllPurges || this.#isWithinAckTimeout(peer.checkedMs);
    if (peer.identity && hasEndedCleanly) this.ended.set(peer.identity.incarnation, 0);
  }

  /** Records that these incarnations have ended, as reported by a replica whose purges are all in the log here. */
  recordEnded(incarnations: string[]): void {
    for (const peer of this.all.values()) {
      const { identity, gossipedIncarnation: next, isStopped } = peer;
      if (!identity || !incarnations.includes(identity.incarnation)) continue;
      this.recordStop(peer, true);
      // The replica's next incarnation may be serving already.
      if (next !== undefined && !isStopped && !incarnations.includes(next)) peer.isStopped = false;
    }
  }

  /** Counts a tick, and gives up on the peers that have been silent for `maxDelay` and are not listed as ready. */
  tick(): void {
    const nowMs = this.#clock.steadyMs();
    const overdueTicks = this.maxDelayMs / tickMs(this.maxDelayMs);
    for (const [incarnation, ticks] of this.ended) {
      if (ticks > overdueTicks) this.ended.delete(incarnation);
      else this.ended.set(incarnation, ticks + 1);
    }
    for (const peer of this.all.values()) {
      const isOverdue = ++peer.silentTicks > overdueTicks;
      const isGossiped = ++peer.ticksSinceGossip <= ACK_TIMEOUT_TICKS;
      if (peer.isReady) {
        if (isOverdue) this.#setWatched(peer, true);
        continue;
      }
      if (isOverdue && peer.isWatched) {
        this.#setWatched(peer, false);
        this.#lose(peer);
      }
      if (peer.isWatched) continue;
      Object.assign(peer, { syncedMs: nowMs, lagMs: 0 });
      if (peer.listed || isGossiped || !(peer.isStopped || isOverdue)) continue;
      this.all.delete(peer.name);
      this.pool.delete(peer.name);
    }
  }

  /** The peer has restarted, or is new. Unless it kept its journal, its previous incarnation's purges may be lost. */
  #replaceIncarnation(peer: PeerState, next: ReplicaIdentity): void {
    const hasLostJournal = peer.identity !== undefined && peer.identity.journalId !== next.journalId;
    if (hasLostJournal && peer.isWatched && !this.#isWithinAckTimeout(peer.syncedMs)) this.#lose(peer);
    if (!peer.listed) peer.address = peer.addressFor(next.address);
    Object.assign(peer, { acked: undefined, isPushing: false, gossipedIncarnation: undefined });
    this.everWatched.set(next.incarnation, true);
    this.#watched = undefined;
  }

  /** Whether the lease must wait for this peer. One remote need not wait for another, because the home does. */
  #mayHidePurges({ site, identity }: PeerState): boolean {
    return site === undefined || site === HOME || (this.sites.own === HOME && !identity?.isPassive);
  }

  #lose(peer: PeerState): void {
    if (this.#mayHidePurges(peer)) this.emit("lost", peer.name);
  }

  /** If so, the peer cannot have answered a purge without this replica since then: it would still be waiting. */
  #isWithinAckTimeout(sinceMs: number): boolean {
    return this.#clock.steadyMs() - sinceMs < ACK_TIMEOUT_TICKS * tickMs(this.maxDelayMs);
  }

  #markAlive(peer: PeerState): void {
    peer.isStopped = false;
    peer.silentTicks = 0;
    peer.livenessCount++;
  }

  #setWatched(peer: PeerState, isWatched: boolean): void {
    if (peer.isWatched !== isWatched) this.#watched = undefined;
    peer.isWatched = isWatched;
  }

  #getOrAdd(name: string, address: string): PeerState {
    const peer = this.all.get(name) ?? new PeerState(name, address, this.#clock.steadyMs(), this.#isBootstrapping);
    this.all.set(name, peer);
    if (peer.site === undefined) this.pool.set(name, peer);
    return peer;
  }
}

function isFromEndedIncarnation({ identity, isStopped, isSilent }: PeerState, from: ReplicaIdentity): boolean {
  if (identity?.incarnation === from.incarnation) return isStopped && identity.state === "leaving";
  // A clock can step back, so an incarnation that seems older is accepted once the newer one has gone silent.
  return identity?.state !== undefined && identity.startedMs > from.startedMs && !isSilent;
}
