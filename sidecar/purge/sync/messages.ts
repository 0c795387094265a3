import { hash } from "node:crypto";
import type { Member } from "../../runtime/host/host.ts";
import { type Purge, type PurgeRecord, toRecord, weightOf } from "../log/purge.ts";

/** One run of one replica, as it describes itself. */
export interface ReplicaIdentity {
  name: string;
  address: string;
  /** Its source in the log. */
  run: string;
  /** Shared by the runs that have carried on one journal, and so lost no purge between them. */
  lineage: string;
  startedMs: number;
  state: Member["state"];
  /** It promises other sites nothing about the purges that it takes. */
  isPassive?: boolean;
}

/** Messages may be lost, repeated and reordered. A later release may add fields, which this one ignores. */
export interface SyncRequest {
  from: ReplicaIdentity;
  /** By the asker's steady clock. The answer repeats it, and a lease runs from it. */
  askedMs: number;
  /** Sums up the runs that the asker is in touch with. */
  company: string;
  forgottenMs: number;
  /** Those that the asker accepted and the other is not known to have. */
  purges: PurgeRecord[];
  /** Asks whether the asker lacks anything. With a vector, asks for it too. */
  check?: { vector?: string };
  /** The asker will accept no purge after this one of its own. */
  last?: number;
}

export interface SyncResponse {
  from: ReplicaIdentity;
  /** The asker's run. */
  to: string;
  askedMs: number;
  /** How many of the asker's own purges the answerer has. */
  acked: number;
  forgottenMs: number;
  /** The answerer's company, if it is not the asker's. The asker must reach these too. */
  company?: RememberedPeer[];
  /** With `company`: runs that have ended, and whose answered purges the answerer has. */
  ended?: string[];
  /** From a replica of the home: how far back it may have missed a remote's purge. */
  lagMs?: number;
  /** From a replica of the home that has just started: the remotes that it has no word of yet. */
  unmet?: string[];
  /** Sums up the answerer's vector, for a check without one. */
  digest?: string;
  /** For a check with a vector: what it lacks, and whether more remains. */
  lacked?: PurgeBatch;
}

export interface PurgeBatch {
  purges: PurgeRecord[];
  more: boolean;
}

export type RememberedPeer = Omit<ReplicaIdentity, "state">;

/** As many of the purges as one message carries. */
export function batchOf(purges: Iterable<Purge>, roomBytes: number = 512 * 1024): PurgeBatch {
  const records: PurgeRecord[] = [];
  for (const purge of purges) {
    if (roomBytes <= 0) return { purges: records, more: true };
    records.push(toRecord(purge));
    roomBytes -= weightOf(purge);
  }
  return { purges: records, more: false };
}

export function memberListDigest(text: string): string {
  return hash("sha256", text, "base64url").slice(0, 16);
}
