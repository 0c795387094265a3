import type { PeerState } from "../purge/sync/peer-state.ts";
import type { PurgeSync } from "../purge/sync/sync.ts";
import { mix32 } from "../runtime/hash.ts";
import type { Member } from "../runtime/host/host.ts";
import { ownershipKey } from "./pool.ts";

/** How long a replica that failed a request is skipped. One that has gone silent is skipped until it responds again. */
const EJECTION_MS = 3000;
/** Replicas that started this close together may have become ready in either order. */
const START_ORDER_SLACK_MS = 60_000;
const MAX_PREVIOUS_OWNERS = 4;

/** FNV-1a. This and {@link scoreOf} are part of the peer protocol, since all replicas must rank alike. */
function hashOf(text: string): number {
  let hash = 0x811c9dc5;
  for (let i = 0; i < text.length; i++) hash = Math.imul(hash ^ text.charCodeAt(i), 0x01000193);
  return hash;
}

/** Rendezvous hashing: the name with the highest score owns the key. */
export function scoreOf(key: string): (name: string) => number {
  const keyHash = mix32(hashOf(ownershipKey(key)));
  return (name) => mix32(keyHash ^ mix32(hashOf(name)));
}

function isLeaving({ listed, identity }: PeerState): boolean {
  return listed?.state === "leaving" || identity?.state === "leaving";
}

/** Which replica fills a key, and which may hold it from before. */
export class Ownership {
  readonly #sync: PurgeSync;
  readonly #ejected = new WeakMap<PeerState, { incarnation: string | undefined; untilMs: number }>();
  #isListedReady = false;

  constructor(sync: PurgeSync) {
    this.#sync = sync;
  }

  setMembers(members: Member[]): void {
    this.#isListedReady = members.some(({ name, state }) => name === this.#sync.self.name && state === "ready");
  }

  eject(peer: PeerState): void {
    this.#ejected.set(peer, { incarnation: peer.identity?.incarnation, untilMs: performance.now() + EJECTION_MS });
  }

  get isReady(): boolean {
    return this.#isListedReady && this.#sync.self.state !== "leaving";
  }

  get isAnyLeaving(): boolean {
    return this.#sync.peers.pool.values().some(isLeaving);
  }

  /** Undefined if the owner is this replica, which is also the fallback when no other is available. */
  ownerOf(key: string): PeerState | undefined {
    const score = scoreOf(key);
    let best = this.isReady ? score(this.#sync.self.name) : -1;
    let owner: PeerState | undefined;
    for (const peer of this.#sync.peers.pool.values()) {
      const points = score(peer.name);
      if (points <= best || !peer.isReady || isLeaving(peer) || !this.#isAvailable(peer)) continue;
      [best, owner] = [points, peer];
    }
    return owner;
  }

  /** Who should have the key once this replica has left. One that is still starting is better than nobody. */
  successorOf(key: string): PeerState | undefined {
    return this.ownerOf(key) ?? this.#ranked(key).find((peer) => peer.hasSynced && !isLeaving(peer));
  }

  /**
   * The replicas that may have owned the key before, likeliest first. No history is needed: a replica can have owned it
   * only if it is older than all that outrank it, or if it is leaving.
   */
  previousOwnersOf(key: string): PeerState[] {
    let oldestMs = this.#sync.self.startedMs;
    const previous = this.#ranked(key).filter((peer, rank) => {
      const startedMs = peer.identity?.startedMs ?? -Infinity;
      if (isLeaving(peer)) return true;
      if (!peer.isReady) return false;
      const mayHaveOwned = startedMs <= oldestMs + (rank < 2 ? START_ORDER_SLACK_MS : 0);
      if (peer.identity) oldestMs = Math.min(oldestMs, startedMs);
      return mayHaveOwned;
    });
    return previous.slice(0, MAX_PREVIOUS_OWNERS);
  }

  #ranked(key: string): PeerState[] {
    const score = scoreOf(key);
    const available = [...this.#sync.peers.pool.values()].filter((peer) => this.#isAvailable(peer));
    return available.sort((a, b) => score(b.name) - score(a.name));
  }

  #isAvailable(peer: PeerState): boolean {
    if (peer.isStopped || peer.isSilent) return false;
    const ejection = this.#ejected.get(peer);
    return !ejection || ejection.incarnation !== peer.identity?.incarnation || performance.now() > ejection.untilMs;
  }
}
