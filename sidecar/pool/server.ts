import { formatEndpoint } from "../http/address.ts";
import type { Purges } from "../purge/purges.ts";
import type { PurgeService } from "../purge/service.ts";
import type { Component, Context } from "../runtime/component.ts";
import type { Member } from "../runtime/host/host.ts";
import type { Store } from "../store/store.ts";
import type { PoolClient } from "./client.ts";
import { handOver, receiveHandover } from "./handover.ts";
import { answerPeerFetch } from "./peer-fetch-route.ts";
import { listenForPeers, type PeerListener, type PeerRoutes } from "./peer-listener.ts";
import type { PeerTls } from "./peer-tls.ts";
import type { PeerSource } from "./pool.ts";

/** What this replica does for the others in its pool. It serves from the cache, so it is built after the cache. */
export interface PoolServer extends Component {
  /** Listens for peers and joins the pool. Resolves when this replica may take clients. */
  start(): Promise<void>;
  /** The peer listener. */
  address(): string | undefined;
  /** Hands entries over to those who will own them, in bounded time. */
  leave(): Promise<void>;
}

export interface PoolServerDependencies {
  tls: PeerTls;
  pool: PoolClient;
  purgeService: PurgeService;
  purges: Purges;
  store: Store;
  cache: PeerSource;
}

async function holdsAnything(store: Store): Promise<boolean> {
  for await (const _ of store.keys()) return true;
  return false;
}

export function createPoolServer(
  context: Context,
  { tls, pool, purgeService, purges, store, cache }: PoolServerDependencies,
): PoolServer {
  const { host, clock } = context;
  const { sync: exchange } = purgeService;
  const { peers, ownership, counters } = pool;
  let listener: PeerListener | undefined;
  const address = (): string | undefined => listener && formatEndpoint(listener.bound.address, listener.bound.port);

  const routes: PeerRoutes = {
    stream: (socket) => purgeService.transport.accept(socket),
    async lend(message, reply) {
      if (!message.storedOnly && peers.isWaitingFor(message.asker, message.key)) reply.writeHead(204).end();
      else await answerPeerFetch(message, reply, cache, context);
    },
    call: (call) => pool.rpc.take(call),
    async takeOver(request) {
      if (exchange.self.state === "leaving") return false;
      const count = await receiveHandover(request, store, cache, clock.nowMs());
      counters.handovers.received += count;
      return true;
    },
  };

  function setMembers(members: Member[]): void {
    // A replica that binds every address learns its own from the list.
    const own = members.find(({ name }) => name === host.replica);
    if (own?.peer.endsWith(`:${listener!.bound.port}`)) exchange.self.address = own.peer;
    ownership.setMembers(members);
    peers.membersChanged();
    purgeService.setMembers(members);
  }

  return {
    address,

    async start() {
      purgeService.restore(await holdsAnything(store));
      listener = await listenForPeers(host, tls, routes);
      exchange.self.address = address()!;
      purgeService.begin();
      host.watchMembers(setMembers);
      await purgeService.joined();
    },

    async leave() {
      exchange.leave();
      const onSent = (count: number): void => void (counters.handovers.sent += count);
      await handOver({ context, store, purges, ownership, client: pool.http, onSent });
    },

    async close() {
      await purgeService.stop();
      await listener?.close();
    },
  };
}
