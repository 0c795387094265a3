import { json } from "node:stream/consumers";
import type { PurgeSync } from "../purge/sync/sync.ts";
import { PEER_PROTOCOL } from "../purge/sync/transport.ts";
import { RpcEndpoint } from "../runtime/rpc.ts";
import type { PeerClient } from "./peer-client.ts";

export const PEER_RPC_PATH = `/${PEER_PROTOCOL}/call`;
/** The other replica may have to wait for the origin, or for a rate limit. */
const IDLE_TIMEOUT_MS = 120_000;

/** The body of a call. The field names are wire names, and `topic` is the method's name. */
export interface PeerRpcCall {
  topic: string;
  body: unknown;
}

/** RPC within the pool, as a POST to the peer listener. A target is a replica's name, which may be this one's. */
export class PeerRpc extends RpcEndpoint {
  readonly #sync: Pick<PurgeSync, "self" | "peers">;
  readonly #client: PeerClient;

  constructor(sync: Pick<PurgeSync, "self" | "peers">, client: PeerClient) {
    super("this replica");
    this.#sync = sync;
    this.#client = client;
  }

  protected override async send(replica: string, topic: string, body: unknown): Promise<unknown> {
    if (replica === this.#sync.self.name) return this.dispatch(topic, body);
    const address = this.#sync.peers.pool.get(replica)?.address;
    if (address === undefined) throw new Error(`${replica} has left the pool`);
    const reply = await this.#client.post(address, PEER_RPC_PATH, { json: { topic, body } }, IDLE_TIMEOUT_MS);
    if (reply.status !== 200) throw new Error(`${replica} answered ${topic} with ${reply.status}`);
    return Buffer.isBuffer(reply.body) ? JSON.parse(reply.body.toString()) : json(reply.body);
  }
}
