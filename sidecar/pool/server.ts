import type { PurgeService } from "../purge/service.ts";
import type { Component, Context } from "../runtime/component.ts";
import type { Store } from "../store/store.ts";
import type { PoolClient } from "./client.ts";
import { Handover, type HandoverDependencies } from "./handover.ts";
import { handlePeerFetch } from "./peer-fetch-route.ts";
import { listenForPeers, type PeerListener } from "./peer-listener.ts";
import type { PeerTls } from "./peer-tls.ts";

/** What this replica does for the others in its pool. It serves from the cache, so it is built after the cache. */
export interface PoolServer extends Component {
  /** Listens for peers and joins the pool. Resolves when this replica may take clients. */
  start(): Promise<void>;
  /** The peer listener. */
  address(): string | undefined;
  /** Hands entries over to those who will own them, in bounded time. */
  leave(): Promise<void>;
}

interface PoolServerDependencies extends HandoverDependencies {
  tls: PeerTls;
  pool: PoolClient;
  purgeService: PurgeService;
}

async function hasEntries(store: Store): Promise<boolean> {
  for await (const _ of store.keys()) return true;
  return false;
}

export function createPoolServer(context: Context, deps: PoolServerDependencies): PoolServer {
  const { tls, pool, purgeService, store, cache } = deps;
  const handover = new Handover(context, deps);
  let listener: PeerListener | undefined;

  return {
    address: () => listener?.address,

    async start() {
      purgeService.restore(await hasEntries(store));
      listener = await listenForPeers(context.host, tls, {
        sync: (socket) => purgeService.accept(socket),
        async fetch(message, reply) {
          if (!message.storedOnly && pool.peers.isWaitingFor(message.asker, message.key)) reply.writeHead(204).end();
          else await handlePeerFetch(message, reply, cache, context);
        },
        rpc: pool.rpc,
        handover: async (request) =>
          purgeService.sync.self.state !== "leaving" && handover.receive(request).then(() => true),
      });
      await purgeService.join(listener.address);
    },

    leave() {
      purgeService.sync.leave();
      return handover.sendAll();
    },

    async close() {
      await purgeService.stop();
      await listener?.close();
    },
  };
}
