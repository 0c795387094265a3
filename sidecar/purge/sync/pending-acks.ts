import { ACK_TIMEOUT_TICKS, type PeerState } from "./peer-state.ts";
import type { PeerTable } from "./peer-table.ts";

/** Named as unreached by a replica that has not joined its pool yet, and so may not know all the members. */
export const UNLISTED = "the pool's other members";

export interface PurgeOutcome {
  /** The replicas that did not acknowledge it, and the sites of which no replica did. */
  unreached: string[];
  /** Whether those are sure to stop using their copies within `maxDelay`. */
  isBounded: boolean;
}

interface PendingPurge {
  seq: number;
  /** Whether the outcome is bounded even if no peer acknowledges it. */
  isBounded: boolean;
  done(outcome: PurgeOutcome): void;
}

/** The purges that this replica has accepted and not yet answered, oldest first. */
export class PendingAcks {
  readonly #pending: (PendingPurge & { tick: number })[] = [];
  readonly #peers: PeerTable;
  #tick = 0;

  constructor(peers: PeerTable) {
    this.#peers = peers;
  }

  add(purge: PendingPurge): void {
    this.#pending.push({ ...purge, tick: this.#tick });
  }

  tick(): void {
    this.#tick++;
  }

  /** Answers the purges that every peer has acknowledged, and those that have waited long enough. */
  flush(hasJoined: boolean, { isClosing = false } = {}): void {
    for (let purge; (purge = this.#pending[0]);) {
      const isOverdue = isClosing || this.#tick - purge.tick > ACK_TIMEOUT_TICKS;
      const outcome = (hasJoined || isOverdue) && this.#outcomeOf(purge, isOverdue, hasJoined);
      if (!outcome) return;
      this.#pending.shift();
      purge.done(outcome);
    }
  }

  /** Undefined while some peer is still worth waiting for. */
  #outcomeOf({ seq, isBounded }: PendingPurge, isOverdue: boolean, hasJoined: boolean): PurgeOutcome | undefined {
    const reached: PeerState[] = [];
    const missing: PeerState[] = [];
    for (const peer of this.#peers.all.values()) {
      if ((peer.acked ?? 0) >= seq) reached.push(peer);
      // It serves nobody now, and its next incarnation will sync before it does.
      else if (peer.isStopped && !peer.isReady) continue;
      else if (isOverdue || peer.isSilent) missing.push(peer);
      else return undefined;
    }
    const sites = this.#peers.sites.others.filter((site) => !reached.some((peer) => peer.site === site));
    const unreached = [...sites, ...missing.filter(({ site }) => !sites.includes(site!)).map(({ name }) => name)];
    if (!hasJoined && unreached.length === 0) unreached.push(UNLISTED);
    return {
      unreached: unreached.sort(),
      isBounded: isBounded || unreached.length === 0 || reached.some((peer) => this.#peers.isReadyAtHome(peer)),
    };
  }
}
