import type { IncomingMessage } from "node:http";
import type { PeerState } from "../purge/sync/peer-state.ts";
import type { Context } from "../runtime/component.ts";
import { publishMetric } from "../runtime/metrics.ts";
import { HotKeys } from "./hot-keys.ts";
import type { Ownership } from "./ownership.ts";
import type { PeerClient } from "./peer-client.ts";
import type { PeerFetchResult, PeerRequest, PeerResponse, Peers } from "./pool.ts";
import { encodePeerRequest, HEAD_FIELD, parsePeerResponse, PEER_FETCH_PATH } from "./wire.ts";

const IDLE_TIMEOUT_MS = 1000;
/** For this long after the members change, an owner asks the previous owners before the origin. */
const PREVIOUS_OWNER_MS = 3_600_000;

/** Gets entries from the replicas that own them, or that used to. */
export class PeerFetcher implements Peers {
  readonly #context: Context;
  readonly #ownership: Ownership;
  readonly #client: PeerClient;
  /** By the metric's label. `recalled` counts the entries that came from a previous owner. */
  readonly #counts = { hit: 0, fill: 0, recalled: 0, failed: 0 };
  readonly #waiting = new Set<{ owner: string; key: string }>();
  readonly #streams = new Map<IncomingMessage, PeerState>();
  #hotKeys = new HotKeys(0);
  #storeBytes = 0;
  #askPreviousUntilMs = -Infinity;

  constructor(context: Context, ownership: Ownership, client: PeerClient) {
    this.#context = context;
    this.#ownership = ownership;
    this.#client = client;
    const help = "Requests to other replicas for an entry.";
    publishMetric(context.metrics, "spindrift_pool_borrows_total", help, () => this.#counts, "result");
  }

  setStoreBytes(bytes: number): void {
    if (bytes !== this.#storeBytes) this.#hotKeys = new HotKeys((this.#storeBytes = bytes));
  }

  membersChanged(): void {
    this.#askPreviousUntilMs = this.#context.clock.steadyMs() + PREVIOUS_OWNER_MS;
  }

  fetchFromPeer(request: PeerRequest, forPeer: boolean): Promise<PeerFetchResult | undefined> | undefined {
    const owner = forPeer ? undefined : this.#ownership.ownerOf(request.key);
    return owner ? this.#fromOwner(owner, request) : this.#tryPreviousOwners(request);
  }

  /** Detects a deadlock: two replicas that each take the other for the owner must not wait for each other. */
  isWaitingFor(name: string, key: string): boolean {
    return this.#waiting.values().some((wait) => wait.owner === name && wait.key === key);
  }

  /** Fails the bodies whose senders have frozen, which would otherwise hang. */
  dropStalled(): void {
    for (const [stream, peer] of this.#streams) {
      const isStarved = !stream.complete && stream.readableLength === 0;
      if (isStarved && peer.isSilent && !peer.isStopped) stream.destroy(new Error(`${peer.name} has gone silent`));
    }
  }

  async #fromOwner(owner: PeerState, request: PeerRequest, mayRetry = true): Promise<PeerFetchResult | undefined> {
    const wait = { owner: owner.name, key: request.key };
    this.#waiting.add(wait);
    const copy = await this.#fetch(owner, request, false);
    this.#waiting.delete(wait);
    if (copy === "failed") {
      // The others fall back to the same replica, so the origin still sees one fill.
      const next = mayRetry ? this.#ownership.ownerOf(request.key) : undefined;
      return next && this.#fromOwner(next, request, false);
    }
    if (!copy) return undefined;
    this.#counts[copy.hit ? "hit" : "fill"]++;
    return { ...copy, keep: this.#hotKeys.count(request.key + (request.range ?? ""), copy.response.length) };
  }

  #tryPreviousOwners(request: PeerRequest): Promise<PeerFetchResult | undefined> | undefined {
    // A replica announces that it is leaving before the member list shows it.
    if (this.#context.clock.steadyMs() > this.#askPreviousUntilMs && !this.#ownership.isAnyLeaving) return undefined;
    const previous = this.#ownership.previousOwnersOf(request.key);
    return previous.length > 0 ? this.#fromPreviousOwners(previous, request) : undefined;
  }

  async #fromPreviousOwners(previous: PeerState[], request: PeerRequest): Promise<PeerFetchResult | undefined> {
    for (const peer of previous) {
      const copy = await this.#fetch(peer, request, true);
      if (copy === "failed") return undefined;
      if (!copy) continue;
      this.#counts.recalled++;
      return { ...copy, keep: true };
    }
    return undefined;
  }

  async #fetch(
    peer: PeerState,
    request: PeerRequest,
    storedOnly: boolean,
  ): Promise<PeerResponse | undefined | "failed"> {
    const { clock, host, log } = this.#context;
    const startMs = clock.nowMs();
    try {
      const json = encodePeerRequest(request, host.replica, storedOnly);
      const { status, headers, body } = await this.#client.post(
        peer.address,
        PEER_FETCH_PATH,
        { json },
        IDLE_TIMEOUT_MS,
      );
      if (status === 204) return undefined;
      if (status !== 200) throw new Error(`it answered ${status}`);
      if (!Buffer.isBuffer(body)) {
        this.#streams.set(body, peer);
        body.once("close", () => this.#streams.delete(body));
      }
      return parsePeerResponse(String(headers[HEAD_FIELD]), body, startMs);
    } catch (error) {
      this.#counts.failed++;
      this.#ownership.eject(peer);
      log.debug({ peer: peer.name, err: error }, "a peer failed a request, and is passed over for a while");
      return "failed";
    }
  }
}
