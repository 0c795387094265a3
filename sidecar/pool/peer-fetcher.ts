import type { IncomingMessage } from "node:http";
import { isSilent, type PeerState } from "../purge/sync/peer-state.ts";
import type { Context } from "../runtime/component.ts";
import { HotKeys } from "./hot-keys.ts";
import type { PoolCounters } from "./metrics.ts";
import type { Ownership } from "./ownership.ts";
import type { PeerClient } from "./peer-client.ts";
import type { PeerFetchResult, PeerRequest, PeerResponse, Peers } from "./pool.ts";
import { encodePeerRequest, HEAD_FIELD, parsePeerResponse, PEER_FETCH_PATH } from "./wire.ts";

const PATIENCE_MS = 1000;
/** For this long after the members change, an owner asks the former owners before the origin. */
const RECALL_MS = 3_600_000;

/** Gets entries from the replicas that own them, or that used to. */
export class PeerFetcher implements Peers {
  readonly #context: Context;
  readonly #ownership: Ownership;
  readonly #client: PeerClient;
  readonly #counts: PoolCounters;
  readonly #waiting = new Map<PeerState, string[]>();
  readonly #streams = new Map<IncomingMessage, PeerState>();
  #heat = new HotKeys(0);
  #storeBytes = 0;
  #recallUntilMs = -Infinity;

  constructor(context: Context, ownership: Ownership, client: PeerClient, counts: PoolCounters) {
    this.#context = context;
    this.#ownership = ownership;
    this.#client = client;
    this.#counts = counts;
  }

  setStoreBytes(bytes: number): void {
    if (bytes !== this.#storeBytes) this.#heat = new HotKeys((this.#storeBytes = bytes));
  }

  membersChanged(): void {
    this.#recallUntilMs = this.#context.clock.steadyMs() + RECALL_MS;
  }

  fetchFromPeer(wanted: PeerRequest, forPeer: boolean): Promise<PeerFetchResult | undefined> | undefined {
    const owner = forPeer ? undefined : this.#ownership.ownerOf(wanted.key);
    return owner ? this.#fromOwner(owner, wanted) : this.#recall(wanted);
  }

  /** While two replicas each take the other for the owner, neither may wait for the other. */
  isWaitingFor(name: string, key: string): boolean {
    return this.#waiting.entries().some(([contact, keys]) => contact.name === name && keys.includes(key));
  }

  /** Fails the bodies whose senders have frozen, which would otherwise hang. */
  dropStalled(): void {
    for (const [stream, contact] of this.#streams) {
      const isStarved = !stream.complete && stream.readableLength === 0;
      if (isStarved && isSilent(contact) && !contact.stopped)
        stream.destroy(new Error(`${contact.name} has gone silent`));
    }
  }

  async #fromOwner(owner: PeerState, wanted: PeerRequest, mayRetry = true): Promise<PeerFetchResult | undefined> {
    const keys = this.#waiting.get(owner) ?? [];
    this.#waiting.set(owner, keys);
    keys.push(wanted.key);
    const copy = await this.#ask(owner, wanted, false);
    keys.splice(keys.indexOf(wanted.key), 1);
    if (keys.length === 0) this.#waiting.delete(owner);
    if (copy === "failed") {
      // The others fall back to the same replica, so the origin still sees one fill.
      const next = mayRetry ? this.#ownership.ownerOf(wanted.key) : undefined;
      return next && this.#fromOwner(next, wanted, false);
    }
    if (!copy) return undefined;
    this.#counts.borrows[copy.hit ? "hit" : "fill"]++;
    return { ...copy, keep: this.#heat.count(wanted.key + (wanted.range ?? ""), copy.response.length) };
  }

  #recall(wanted: PeerRequest): Promise<PeerFetchResult | undefined> | undefined {
    // A replica says that it is leaving before the list does.
    if (this.#context.clock.steadyMs() > this.#recallUntilMs && !this.#ownership.isAnyLeaving) return undefined;
    const former = this.#ownership.formerOwnersOf(wanted.key);
    return former.length > 0 ? this.#fromFormer(former, wanted) : undefined;
  }

  async #fromFormer(former: PeerState[], wanted: PeerRequest): Promise<PeerFetchResult | undefined> {
    for (const contact of former) {
      const copy = await this.#ask(contact, wanted, true);
      if (copy === "failed") return undefined;
      if (!copy) continue;
      this.#counts.borrows.recalled++;
      return { ...copy, keep: true };
    }
    return undefined;
  }

  async #ask(
    contact: PeerState,
    wanted: PeerRequest,
    storedOnly: boolean,
  ): Promise<PeerResponse | undefined | "failed"> {
    const { clock, host, log } = this.#context;
    const askedAtMs = clock.nowMs();
    try {
      const loan = Buffer.from(JSON.stringify(encodePeerRequest(wanted, host.replica, storedOnly)));
      const call = { path: PEER_FETCH_PATH, type: "application/json", body: [loan], patienceMs: PATIENCE_MS };
      const { status, headers, body } = await this.#client.post(contact.address, call);
      if (status === 204) return undefined;
      if (status !== 200) throw new Error(`it answered ${status}`);
      if (!Buffer.isBuffer(body)) {
        this.#streams.set(body, contact);
        body.once("close", () => this.#streams.delete(body));
      }
      return parsePeerResponse(String(headers[HEAD_FIELD]), body, askedAtMs);
    } catch (error) {
      this.#counts.borrows.failed++;
      this.#ownership.shun(contact);
      log.debug({ peer: contact.name, err: error }, "a peer failed a request, and is passed over for a while");
      return "failed";
    }
  }
}
