import type { Member } from "../../runtime/host/host.ts";
import { type Purge, type PurgeRecord, toRecord, weightOf } from "../log/purge.ts";

/*
 * The messages of the sync protocol. Every field name is also its wire name, except those that `codec.ts` maps.
 * Messages may be lost, repeated and reordered. A later release may add fields, which this one ignores.
 */

/** One process of one replica, as it describes itself. */
export interface ReplicaIdentity {
  name: string;
  address: string;
  /** A random ID for this process, which is also the `source` of the purges that it accepts. */
  incarnation: string;
  /** The same for successive incarnations that kept one intact journal, and so lost no purge between them. */
  journalId: string;
  startedMs: number;
  state: Member["state"];
  /** Set in a remote that takes no purges from clients, so that other sites' leases need not wait for it. */
  isPassive?: boolean;
}

/** A peer as the journal or another replica describes it. */
export type RememberedPeer = Omit<ReplicaIdentity, "state">;

export interface SyncRequest {
  from: ReplicaIdentity;
  /** By the sender's steady clock. The response echoes it, and the lease runs from it. */
  sentMs: number;
  /** A digest of the incarnations that the sender watches, and its own. */
  watchedDigest: string;
  /** From the sender's log horizon. */
  forgottenMs: number;
  /** The sender's own purges that the receiver has not acknowledged. */
  purges: PurgeRecord[];
  /** Asks for a digest of the receiver's version vector or, given the sender's vector, for the missing purges. */
  check?: { vector?: string };
  /** Set in a goodbye: the sequence number of the last purge that the sender will ever accept. */
  last?: number;
}

export interface SyncResponse {
  from: ReplicaIdentity;
  /** The requester's incarnation. */
  to: string;
  sentMs: number;
  /** How many of the requester's own purges the responder has. */
  acked: number;
  forgottenMs: number;
  /** The peers that the responder watches, if the digests differ. The requester must reach these too. */
  watched?: RememberedPeer[];
  /** Sent with `watched`: incarnations that have ended. The responder has every purge that they acknowledged. */
  ended?: string[];
  /** From a replica of the home: how far back it may have missed a remote's purge. */
  lagMs?: number;
  /** From a replica of the home that has just started: the remotes that it has not synced with yet. */
  unsyncedSites?: string[];
  /** The response to a check without a vector. */
  digest?: string;
  /** The response to a check with a vector. */
  missing?: PurgeBatch;
}

/** A request or a response on its way to a replica of another site. */
export interface Envelope {
  /** As `site/replica`. */
  to: string;
  request?: SyncRequest;
  response?: SyncResponse;
}

export interface PurgeBatch {
  purges: PurgeRecord[];
  /** Whether some did not fit. */
  more: boolean;
}

/** As many of the purges as fit in one message. */
export function batchOf(purges: Iterable<Purge>, roomBytes: number = 512 * 1024): PurgeBatch {
  const records: PurgeRecord[] = [];
  for (const purge of purges) {
    if (roomBytes <= 0) return { purges: records, more: true };
    records.push(toRecord(purge));
    roomBytes -= weightOf(purge);
  }
  return { purges: records, more: false };
}
