/*
 * The purge protocol: anti-entropy replication of the purge log, with a lease that bounds staleness.
 *
 * Each process of a replica (an incarnation) numbers the purges that it accepts, so a version vector describes a log.
 *
 * - Push. A new purge goes to every peer at once. It is answered when all have acknowledged it, or after a timeout
 *   with the names of those that have not (`pending-acks.ts`).
 * - Check. At each tick a replica compares its vector's digest with every peer's, and pulls what it lacks, whoever
 *   accepted it. Responses also gossip the peers that the responder watches, so no member list is needed to find them.
 * - Lease. A replica trusts its copies for `maxDelay` after its oldest complete check (`lease.ts`).
 *
 * Invariants:
 *
 * 1. A purge is in the journal before any peer or client is told of it.
 * 2. A purge gets 200 only when every replica that may be serving has it. A new process syncs before it serves.
 * 3. After a 202, a replica that missed the purge either pulls it or loses its lease within `maxDelay`.
 * 4. A peer that may hold a purge that is missing here is watched until it is known to have ended with none. If it has
 *    to be given up instead, a purge that revalidates everything takes the place of whatever it held (`peer-table.ts`).
 */

import type { Clock } from "../../runtime/clock.ts";
import type { Member } from "../../runtime/host/host.ts";
import type { PurgeLog } from "../log/log.ts";
import { fromRecord, type PurgeOrder, type PurgeRecord } from "../log/purge.ts";
import { parseVector } from "../log/stamp.ts";
import type { Purgeable, PurgeStatus } from "../purges.ts";
import { PurgeLease } from "./lease.ts";
import { batchOf, type RememberedPeer, type ReplicaIdentity, type SyncRequest, type SyncResponse } from "./messages.ts";
import { type PeerState, tickMs } from "./peer-state.ts";
import { PeerTable } from "./peer-table.ts";
import { PendingAcks, type PurgeOutcome } from "./pending-acks.ts";
import { RecoveredPeers } from "./recovered-peers.ts";
import { HOME, type SiteTopology } from "./sites.ts";
import { StartupGrace } from "./startup-grace.ts";

interface PurgeSyncOptions {
  self: Omit<RememberedPeer, "incarnation">;
  log: PurgeLog;
  clock: Clock;
  /** The clock that drives {@link PurgeSync.tick}. */
  realMs(): number;
  maxDelayMs: number;
  /** May lose the request. Calls `onRefused` on ECONNREFUSED. A response goes to {@link PurgeSync.handleResponse}. */
  send(address: string, request: SyncRequest, onRefused: () => void): void;
  /** Writes the log's new purges, and the watched peers, to the journal. */
  persist(watched: RememberedPeer[]): void;
  /** Roughly the most that one message carries. */
  batchBytes?: number;
}

/** One replica's side of the protocol. It has no socket and no timer, so that tests can simulate both. */
export class PurgeSync {
  readonly peers: PeerTable;
  readonly lease: PurgeLease;
  readonly self: ReplicaIdentity;
  readonly #options: PurgeSyncOptions;
  readonly #log: PurgeLog;
  readonly #pendingAcks: PendingAcks;
  readonly #recovered: RecoveredPeers;
  readonly #startupGrace: StartupGrace;
  readonly #members = { own: [] as Member[], atHome: [] as Member[] };
  /** Since when this replica has been telling the home that it takes purges. */
  #activeSinceMs = -Infinity;
  /** The one peer from which a backlog of purges is being pulled, so that it is not pulled from all of them. */
  #catchUpPeer: PeerState | undefined;
  #isClosed = false;

  constructor(options: PurgeSyncOptions) {
    this.#options = options;
    this.#log = options.log;
    this.self = { ...options.self, incarnation: options.log.source, state: "starting" };
    this.peers = new PeerTable(options.clock).on("lost", () => this.#revalidateAll());
    this.peers.maxDelayMs = options.maxDelayMs;
    this.#pendingAcks = new PendingAcks(this.peers);
    this.#recovered = new RecoveredPeers(this.peers);
    this.#startupGrace = new StartupGrace(this.peers, options.clock);
    this.lease = new PurgeLease(this.peers, options.clock, options.realMs);
  }

  get isClosed(): boolean {
    return this.#isClosed;
  }

  statusOf(entry: Purgeable): PurgeStatus {
    if (this.#startupGrace.expire()) this.#revalidateAll();
    const status = this.#log.statusOf(entry);
    return status === "purged" || this.lease.covers(entry) ? status : "unproven";
  }

  /** Takes the peers that the previous incarnation watched. */
  resume(watched: RememberedPeer[], hasOldCopies: boolean): void {
    this.#recovered.resume(watched, hasOldCopies);
    for (const remembered of watched) this.#learnOf(remembered, -Infinity);
  }

  setMaxDelay(maxDelayMs: number): void {
    this.peers.maxDelayMs = maxDelayMs;
    this.lease.update();
  }

  setMembers(members: Member[]): void {
    const others = members.filter(({ name }) => name !== this.self.name);
    if (others.length < members.length) this.lease.markListed();
    if (this.#recovered.hasUnknownMember(others)) this.#revalidateAll();
    this.#members.own = others;
    this.#applyMembers();
  }

  /** In a remote, `atHome` is the home's member list. The home has no list of a remote's, so it may give those up. */
  setSites(sites: SiteTopology, atHome: Member[] = []): void {
    if (sites.isPassive) this.#activeSinceMs = Infinity;
    else if (this.self.isPassive) this.#activeSinceMs = this.#options.clock.steadyMs();
    this.self.isPassive = sites.isPassive || undefined;
    this.peers.sites = sites;
    this.#log.site = sites.own === HOME ? undefined : sites.own;
    this.#members.atHome = atHome;
    this.#applyMembers();
  }

  submit(orders: PurgeOrder[], done: (outcome: PurgeOutcome) => void): void {
    for (const order of orders) this.#log.accept(order);
    this.#broadcast();
    this.#pendingAcks.add({ seq: this.#ownSeq, isBounded: this.#wouldSilenceBeNoticed(), done });
    this.#update();
  }

  tick(): void {
    if (this.#isClosed) return;
    this.#catchUpPeer = undefined;
    if (this.#startupGrace.expire()) this.#revalidateAll();
    this.lease.tick();
    this.peers.tick();
    this.#pendingAcks.tick();
    this.#update();
    if (this.lease.holds()) this.#log.compact(this.peers.maxDelayMs);
    this.#persist();
    this.check();
  }

  /** Starts a check with every peer, or with the one at that address. */
  check(address?: string): void {
    for (const peer of this.peers.all.values()) {
      if ((address ?? peer.address) === peer.address) this.#send(peer, { check: {} });
    }
  }

  /** Watches a replica that copies may come from, so that it cannot vanish with a purge unnoticed. */
  addPeer(identity: ReplicaIdentity): void {
    if (!this.#isClosed) this.#receive(identity, 0, []);
  }

  handleRequest(request: SyncRequest): SyncResponse | undefined {
    const { from, forgottenMs, purges, last } = request;
    if (this.#isClosed || from.name === this.self.name) return undefined;
    const peer = this.#receive(from, forgottenMs, purges);
    if (!peer) return undefined;
    if (last !== undefined) this.peers.recordStop(peer, this.#log.seqOf(from.incarnation) >= last);
    else if (peer.acked === undefined && !peer.isPushing) this.#send(peer, { check: {} });
    this.#update();
    return this.#responseTo(request);
  }

  handleResponse(response: SyncResponse): void {
    const { from, to, forgottenMs, watched = [], digest, missing } = response;
    if (this.#isClosed || to !== this.self.incarnation) return;
    const peer = this.#receive(from, forgottenMs, missing?.purges ?? []);
    if (!peer) return;
    for (const remembered of watched) this.#learnOf(remembered, peer.syncedMs - peer.lagMs);
    peer.acked = response.acked;
    peer.isPushing = false;
    if (missing || digest !== undefined) {
      const isInSync = missing ? !missing.more : digest === this.#log.digest();
      if (isInSync) this.#completeCheck(peer, response);
      else this.#pull(peer, missing !== undefined);
    }
    this.#push(peer);
    this.#update();
  }

  /** Tells the others at once that this replica is leaving, so that they stop sending fills here. */
  leave(): void {
    this.self.state = "leaving";
    this.check();
  }

  /** Says goodbye with the number of the last purge accepted here, so that the others know that they lack none. */
  close(): void {
    if (this.#isClosed) return;
    this.self.state = "leaving";
    for (const peer of this.peers.all.values()) this.#send(peer, { last: this.#ownSeq });
    this.#isClosed = true;
    this.#pendingAcks.flush(this.lease.joinedAtMs !== undefined, { isClosing: true });
  }

  get #ownSeq(): number {
    return this.#log.seqOf(this.self.incarnation);
  }

  #responseTo({ from, sentMs, watchedDigest, check }: SyncRequest): SyncResponse {
    const { log, clock, batchBytes } = this.#options;
    const response: SyncResponse = {
      from: { ...this.self },
      to: from.incarnation,
      sentMs,
      acked: log.seqOf(from.incarnation),
      forgottenMs: log.horizon.forgottenMs,
    };
    const { list, digest } = this.peers.watched(this.self.incarnation);
    if (digest !== watchedDigest) Object.assign(response, { watched: list, ended: [...this.peers.ended.keys()] });
    if (!check) return response;
    if (this.peers.sites.own === HOME) {
      const lagMs = clock.steadyMs() - this.peers.syncedMs(({ site }) => site !== undefined);
      if (lagMs > 0) response.lagMs = Math.ceil(Math.min(lagMs, this.peers.maxDelayMs));
      const unsyncedSites = this.#startupGrace.unsyncedSites();
      if (unsyncedSites.length > 0) response.unsyncedSites = unsyncedSites;
    }
    if (check.vector === undefined) response.digest = log.digest();
    else response.missing = batchOf(log.missingFrom(parseVector(check.vector)), batchBytes);
    return response;
  }

  /** The log here now has every purge that the peer had when the check was sent. */
  #completeCheck(peer: PeerState, { sentMs, lagMs = 0, unsyncedSites, ended }: SyncResponse): void {
    if (sentMs >= peer.checkedMs) Object.assign(peer, { checkedMs: sentMs, lagMs });
    peer.syncedMs = peer.needsCheck ? sentMs : Math.max(peer.syncedMs, sentMs);
    peer.needsCheck = false;
    this.#startupGrace.recordCheck(peer.site, unsyncedSites);
    if (ended?.length) this.peers.recordEnded(ended);
    if (this.#catchUpPeer !== peer) return;
    this.#catchUpPeer = undefined;
    this.check();
  }

  /** Asks for the purges that are missing here, unless a backlog is already coming from another peer. */
  #pull(peer: PeerState, hasBacklog: boolean): void {
    if (this.#catchUpPeer && this.#catchUpPeer !== peer) return;
    if (hasBacklog) this.#catchUpPeer = peer;
    this.#send(peer, { check: { vector: this.#log.vector() } });
  }

  #applyMembers(): void {
    const { own, atHome } = this.#members;
    for (const peer of this.peers.setMembers([...own, ...atHome])) this.#send(peer, { check: {} });
    this.#update();
  }

  /**
   * Whether the others would stop trusting their copies if a purge accepted now never reached them. They wait for ever
   * for a replica of the home that is not leaving. Any other they give up `maxDelay` after its last message, with one
   * revalidation, which covers only the purges that it accepted before then.
   */
  #wouldSilenceBeNoticed(): boolean {
    const { all, sites, maxDelayMs } = this.peers;
    if (sites.own === HOME && this.self.state !== "leaving") return true;
    const sinceMs = Math.max(this.#options.clock.steadyMs() - maxDelayMs + tickMs(maxDelayMs), this.#activeSinceMs);
    return all.values().some((peer) => this.peers.isReadyAtHome(peer) && peer.checkedMs > sinceMs);
  }

  #revalidateAll(): void {
    this.#log.revalidateAll();
    this.#broadcast();
  }

  #broadcast(): void {
    this.#persist();
    for (const peer of this.peers.all.values()) this.#push(peer);
  }

  #persist(): void {
    const { list } = this.peers.watched(this.self.incarnation);
    this.#options.persist(this.#recovered.toPersist(list, this.self.state === "leaving"));
  }

  #receive(from: ReplicaIdentity, forgottenMs: number, records: PurgeRecord[]): PeerState | undefined {
    this.#log.advanceHorizon({ forgottenMs });
    this.#log.merge(records.map(fromRecord));
    const peer = this.peers.recordMessage(from);
    this.#persist();
    return peer;
  }

  #learnOf(remembered: RememberedPeer, sinceMs: number): void {
    const peer = remembered.name !== this.self.name && this.#recovered.add(remembered, sinceMs);
    if (peer) this.#send(peer, { check: {} });
  }

  #push(peer: PeerState): void {
    if (!peer.isPushing && (peer.acked ?? Infinity) < this.#ownSeq) this.#send(peer, {});
  }

  /** Every request also carries the purges that the peer has not acknowledged. */
  #send(peer: PeerState, fields: Pick<SyncRequest, "check" | "last">): void {
    if (this.#isClosed) return;
    const { acked, address, livenessCount, silentTicks } = peer;
    const { log, clock, batchBytes } = this.#options;
    // A peer that has stopped responding is sent no more purges until it acknowledges some.
    const carriesPurges = acked !== undefined && (silentTicks < 2 || !peer.isPushing);
    const purges = carriesPurges ? batchOf(log.after(this.self.incarnation, acked), batchBytes).purges : [];
    peer.isPushing ||= purges.length > 0 || acked === undefined;
    const request: SyncRequest = {
      from: { ...this.self },
      sentMs: clock.steadyMs(),
      watchedDigest: this.peers.watched(this.self.incarnation).digest,
      forgottenMs: log.horizon.forgottenMs,
      purges,
      ...fields,
    };
    this.#options.send(address, request, () => {
      const isOutdated = peer.livenessCount !== livenessCount || peer.address !== address;
      if (isOutdated) this.#send(peer, { check: {} });
      else this.#handleRefusal(peer);
      this.#update();
    });
  }

  /** The peer has stopped, unless a new incarnation has stated another address than the member list still shows. */
  #handleRefusal(peer: PeerState): void {
    const stated = peer.identity?.state && !peer.isStopped ? peer.addressFor(peer.identity.address) : peer.address;
    if (stated === peer.address) return this.peers.recordStop(peer, false);
    peer.address = stated;
    this.#send(peer, { check: {} });
  }

  #update(): void {
    this.lease.update();
    const hasJoined = this.lease.joinedAtMs !== undefined;
    if (hasJoined && this.self.state === "starting") this.self.state = "ready";
    this.#pendingAcks.flush(hasJoined);
  }
}
