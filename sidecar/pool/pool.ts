import type { Request } from "../http/request.ts";
import type { Response } from "../http/response.ts";
import type { Entry } from "../store/store.ts";

/** A response as the origin gave it, passed between replicas with its fill's stamp and times. */
export interface PeerResponse {
  response: Response;
  stamp: string;
  /** By the clock of whoever holds this value. */
  requestedAtMs: number;
  receivedAtMs: number;
  /** Whether it came from the peer's store, without a request to the origin. */
  hit: boolean;
}

export interface PeerFetchResult extends PeerResponse {
  /** Whether this replica should store it: as its owner, or because it is hot. */
  keep: boolean;
}

/** What the cache asks a peer for: a GET of the request's URL, whole or one range. */
export interface PeerRequest {
  key: string;
  request: Request;
  /** The value of a Range field. */
  range?: string;
}

/** What the cache needs from the other replicas. */
export interface Peers {
  /**
   * Asks the key's owner, which fills if it must. On the owner, asks whoever owned the key before for what it has
   * stored. Undefined, at once or within a bounded time, means "ask the origin". Never rejects.
   * `forPeer` is set when this replica is itself serving a peer, and then no peer is asked to fill.
   */
  fetchFromPeer(request: PeerRequest, forPeer: boolean): Promise<PeerFetchResult | undefined> | undefined;
}

/** What the pool needs from the cache. */
export interface PeerSource {
  /** Answers a peer's {@link Peers.fetchFromPeer}. With `storedOnly`, gives undefined in place of going upstream. */
  servePeer(request: PeerRequest, storedOnly: boolean): Promise<PeerResponse | undefined>;
  /** Stores an entry that a leaving replica hands over, unless a newer one is here or it was purged. */
  storeHandedOver(entry: Entry): void;
}

/** The key by which an entry's owner is chosen. A slice's key is its object's key, a NUL, and more. */
export function ownershipKey(key: string): string {
  const end = key.indexOf("\0");
  return end < 0 ? key : key.slice(0, end);
}
