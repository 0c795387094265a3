import { isSilent, type PeerState } from "../purge/sync/peer-state.ts";
import type { PurgeSync } from "../purge/sync/sync.ts";
import type { Member } from "../runtime/host/host.ts";
import { ownershipKey } from "./pool.ts";

/** How long a replica that failed a request is passed over. One that stays silent is passed over for longer. */
const SHUN_MS = 3000;
/** Replicas that started this close together may have become ready in either order. */
const SIBLING_MS = 60_000;
const MAX_FORMER_OWNERS = 4;

/** FNV-1a. This and {@link scoreOf} are part of the peer protocol, since all replicas must rank alike. */
function hashOf(text: string): number {
  let hash = 0x811c9dc5;
  for (let i = 0; i < text.length; i++) hash = Math.imul(hash ^ text.charCodeAt(i), 0x01000193);
  return hash;
}

/** MurmurHash3's finisher. */
function scramble(word: number): number {
  word = Math.imul(word ^ (word >>> 16), 0x85ebca6b);
  word = Math.imul(word ^ (word >>> 13), 0xc2b2ae35);
  return (word ^ (word >>> 16)) >>> 0;
}

/** Rendezvous hashing: the name with the highest score owns the key. */
export function scoreOf(key: string): (name: string) => number {
  const keyHash = scramble(hashOf(ownershipKey(key)));
  return (name) => scramble(keyHash ^ scramble(hashOf(name)));
}

function isLeaving({ listed, known }: PeerState): boolean {
  return listed?.state === "leaving" || known?.state === "leaving";
}

/** Which replica fills a key, and which may hold it from before. */
export class Ownership {
  readonly #exchange: PurgeSync;
  readonly #shunned = new WeakMap<PeerState, { run: string | undefined; untilMs: number }>();
  #isListedReady = false;

  constructor(exchange: PurgeSync) {
    this.#exchange = exchange;
  }

  setMembers(members: Member[]): void {
    this.#isListedReady = members.some(({ name, state }) => name === this.#exchange.self.name && state === "ready");
  }

  shun(contact: PeerState): void {
    this.#shunned.set(contact, { run: contact.known?.run, untilMs: performance.now() + SHUN_MS });
  }

  get isReady(): boolean {
    return this.#isListedReady && this.#exchange.self.state !== "leaving";
  }

  get isAnyLeaving(): boolean {
    return this.#exchange.peers.pool.values().some(isLeaving);
  }

  /** Undefined when it is this replica, which also stands in when no other can. */
  ownerOf(key: string): PeerState | undefined {
    const score = scoreOf(key);
    let best = this.isReady ? score(this.#exchange.self.name) : -1;
    let owner: PeerState | undefined;
    for (const contact of this.#exchange.peers.pool.values()) {
      const points = score(contact.name);
      if (points <= best || contact.listed?.state !== "ready" || isLeaving(contact) || !this.#answers(contact))
        continue;
      [best, owner] = [points, contact];
    }
    return owner;
  }

  /** Who should have the key once this replica has left. One that is still starting is better than nobody. */
  heirOf(key: string): PeerState | undefined {
    return this.ownerOf(key) ?? this.#ranked(key).find((contact) => contact.met && !isLeaving(contact));
  }

  /**
   * Those that may have owned the key before, likeliest first. No history is needed: a replica can have owned it only if
   * it is older than all that outrank it, or has just stopped owning because it is leaving.
   */
  formerOwnersOf(key: string): PeerState[] {
    let eldestMs = this.#exchange.self.startedMs;
    const former = this.#ranked(key).filter((contact, rank) => {
      const startedMs = contact.known?.startedMs ?? -Infinity;
      if (isLeaving(contact)) return true;
      if (contact.listed?.state !== "ready") return false;
      const mayHaveOwned = startedMs <= eldestMs + (rank < 2 ? SIBLING_MS : 0);
      if (contact.known) eldestMs = Math.min(eldestMs, startedMs);
      return mayHaveOwned;
    });
    return former.slice(0, MAX_FORMER_OWNERS);
  }

  #ranked(key: string): PeerState[] {
    const score = scoreOf(key);
    const answering = [...this.#exchange.peers.pool.values()].filter((contact) => this.#answers(contact));
    const scored = answering.map((contact) => ({ contact, points: score(contact.name) }));
    return scored.sort((a, b) => b.points - a.points).map(({ contact }) => contact);
  }

  #answers(contact: PeerState): boolean {
    if (contact.stopped || isSilent(contact)) return false;
    const shunned = this.#shunned.get(contact);
    return !shunned || shunned.run !== contact.known?.run || performance.now() > shunned.untilMs;
  }
}
