import { json } from "node:stream/consumers";
import type { PurgeSync } from "../purge/sync/sync.ts";
import { PEER_PROTOCOL } from "../purge/sync/transport.ts";
import type { PeerClient } from "./peer-client.ts";

export const PEER_RPC_PATH = `/${PEER_PROTOCOL}/call`;
/** The other replica may have to wait for the origin, or for its turn to ask. */
const PATIENCE_MS = 120_000;

export interface PeerRpcCall {
  topic: string;
  body: unknown;
}

/** Lets other parts of a replica ask their counterparts in the pool, with JSON both ways. */
export class PeerRpc {
  readonly #exchange: PurgeSync;
  readonly #client: PeerClient;
  readonly #handlers = new Map<string, (body: never) => Promise<unknown>>();

  constructor(exchange: PurgeSync, client: PeerClient) {
    this.#exchange = exchange;
    this.#client = client;
  }

  /** Put a version in the topic, as in `holdings.1`. */
  answer(topic: string, handler: (body: never) => Promise<unknown>): void {
    this.#handlers.set(topic, handler);
  }

  async take({ topic, body }: PeerRpcCall): Promise<unknown> {
    const handler = this.#handlers.get(topic);
    if (!handler) throw new Error(`this release knows no call named ${topic}`);
    return handler(body as never);
  }

  async call(replica: string, topic: string, body: unknown): Promise<unknown> {
    if (replica === this.#exchange.self.name) return this.take({ topic, body });
    const address = this.#exchange.peers.pool.get(replica)?.address;
    if (address === undefined) throw new Error(`${replica} has left the pool`);
    const sent = [Buffer.from(JSON.stringify({ topic, body }))];
    const reply = await this.#client.post(address, {
      path: PEER_RPC_PATH,
      type: "application/json",
      body: sent,
      patienceMs: PATIENCE_MS,
    });
    if (reply.status !== 200) throw new Error(`${replica} answered ${topic} with ${reply.status}`);
    return Buffer.isBuffer(reply.body) ? JSON.parse(reply.body.toString()) : json(reply.body);
  }
}
