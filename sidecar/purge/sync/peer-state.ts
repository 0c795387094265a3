import { isWildcardHost, splitEndpoint } from "../../../crds/shared/address.ts";
import type { Member } from "../../runtime/host/host.ts";
import type { RememberedPeer, ReplicaIdentity } from "./messages.ts";
import { siteOf } from "./sites.ts";

/** How many whole ticks a purge waits for a peer's acknowledgement before it is answered without it. */
export const ACK_TIMEOUT_TICKS = 4;

export function tickMs(maxDelayMs: number): number {
  return Math.min(2000, maxDelayMs / 2) / ACK_TIMEOUT_TICKS;
}

/** What this replica knows of one other replica, which the member list may not name yet. */
export class PeerState {
  readonly name: string;
  /** Undefined for a peer in this replica's own pool. */
  readonly site: string | undefined;
  address: string;
  /** Its entry in the member list. */
  listed: Member | undefined;
  /** Its latest incarnation that has sent a message here. One that was restored or handed on has no `state`. */
  identity: (RememberedPeer & Partial<ReplicaIdentity>) | undefined;
  /** Its latest incarnation that other replicas have mentioned. */
  gossipedIncarnation: string | undefined;
  ticksSinceGossip = Infinity;
  /** Every purge that it had at this time is in the log here. */
  syncedMs: number;
  /** For a replica of the home: how far it then lagged behind the remotes that take purges. */
  lagMs = 0;
  /** When the last complete check with it began. -Infinity until there has been one. */
  checkedMs = -Infinity;
  /** It may have purges from before this process started or resumed, so there is no lease until a check completes. */
  needsCheck: boolean;
  /** Its port refuses connections, or it said goodbye. */
  isStopped = false;
  /**
   * It may have answered a purge that is missing here. False if it never ran, if it ended while in sync, or if a
   * revalidation of everything has made up for losing it.
   */
  isWatched = false;
  /** Silence is counted in ticks and not in time, so that a pause of this process is not held against the peer. */
  silentTicks = 0;
  /** Incremented on each sign of life, so that a late ECONNREFUSED can be ignored. */
  livenessCount = 0;
  /** How many of this process's purges it has acknowledged. Undefined until its first response. */
  acked: number | undefined;
  /** A push to it is in flight, and later purges wait to go in one batch. */
  isPushing = false;

  constructor(name: string, address: string, syncedMs: number, needsCheck: boolean) {
    this.name = name;
    this.site = siteOf(name);
    this.address = address;
    this.syncedMs = syncedMs;
    this.needsCheck = needsCheck;
  }

  get isSilent(): boolean {
    return this.silentTicks > ACK_TIMEOUT_TICKS;
  }

  get isReady(): boolean {
    return this.listed?.state === "ready";
  }

  get hasSynced(): boolean {
    return this.checkedMs > -Infinity;
  }

  /**
   * Where to dial this peer, which is said to be at `stated`. Until the member list names it, a pod knows only the
   * wildcard address that it binds. Every pod has the same port, so a replica that dialled that would reach itself.
   */
  addressFor(stated: string): string {
    const { host, port } = splitEndpoint(stated);
    return isWildcardHost(host) && this.address.endsWith(`:${port}`) ? this.address : stated;
  }
}
