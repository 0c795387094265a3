import type { IncomingMessage, ServerResponse } from "node:http";
import type { AddressInfo, Socket } from "node:net";
import { fastify } from "fastify";
import { PEER_PORT } from "../../crds/rendered.ts";
import { PEER_PROTOCOL, SYNC_PATH } from "../purge/sync/transport.ts";
import type { Host } from "../runtime/host/host.ts";
import { MAX_HEAD_BYTES, type PeerTls } from "./peer-tls.ts";
import { PEER_RPC_PATH, type PeerRpcCall } from "./rpc.ts";
import { ENTRIES_PATH, PEER_FETCH_PATH, type PeerFetchMessage } from "./wire.ts";

/** How long bodies that peers are still reading may hold up the end. */
const CLOSE_MS = 10_000;

export interface PeerRoutes {
  stream(socket: Socket): void;
  lend(loan: PeerFetchMessage, reply: ServerResponse): Promise<void>;
  call(call: PeerRpcCall): Promise<unknown>;
  /** False if this replica is leaving too. */
  takeOver(request: IncomingMessage): Promise<boolean>;
}

export interface PeerListener {
  bound: AddressInfo;
  close(): Promise<void>;
}

/** Only a holder of the pool's key gets past the handshake, so the routes trust what they are sent. */
export async function listenForPeers(host: Host, channel: PeerTls, routes: PeerRoutes): Promise<PeerListener> {
  const app = fastify({
    https: { ...channel.serverOptions(), noDelay: true },
    bodyLimit: 2 * MAX_HEAD_BYTES,
    forceCloseConnections: false,
  });
  const sockets = new Set<Socket>();
  const loans = new Set<Promise<unknown>>();
  app.server.on("connection", (socket: Socket) => sockets.add(socket.once("close", () => sockets.delete(socket))));
  app.server.on("upgrade", (request: IncomingMessage, socket: Socket) => {
    if (request.url === SYNC_PATH) routes.stream(socket);
    else socket.on("error", () => {}).end("HTTP/1.1 404 Not Found\r\nConnection: close\r\n\r\n");
  });
  app.addContentTypeParser("application/octet-stream", (_request, _body, done) => done(null));
  app.post<{ Body: PeerFetchMessage }>(PEER_FETCH_PATH, (request, reply) => {
    const sent: Promise<unknown> = new Promise((resolve) => reply.raw.once("close", resolve)).then(() =>
      loans.delete(sent),
    );
    loans.add(sent);
    return routes.lend(request.body, reply.hijack().raw);
  });
  app.post(ENTRIES_PATH, async (request, reply) => reply.code((await routes.takeOver(request.raw)) ? 204 : 503).send());
  // Left to fastify, an answer that is a string would go as plain text.
  app.post<{ Body: PeerRpcCall }>(PEER_RPC_PATH, async (request, reply) =>
    reply.type("application/json").send(JSON.stringify((await routes.call(request.body)) ?? null)),
  );
  app.setNotFoundHandler((_request, reply) => reply.code(404).send({ protocols: [PEER_PROTOCOL] }));

  const port = host.portFor("peer", PEER_PORT);
  await app.ready();
  // Node's own listen takes IPv6 too where there is any; fastify's needs an address.
  await new Promise<void>((resolve, reject) => {
    app.server.once("error", (error) => reject(new Error(`cannot listen for peers on port ${port}: ${error.message}`)));
    app.server.listen({ port, host: host.bindAddress }, resolve);
  });

  return {
    bound: app.server.address() as AddressInfo,
    async close() {
      const closed = new Promise((resolve) => app.server.close(resolve));
      const { promise: overdue, resolve } = Promise.withResolvers<void>();
      const deadline = setTimeout(resolve, CLOSE_MS);
      await Promise.race([Promise.all(loans), overdue]);
      clearTimeout(deadline);
      for (const socket of sockets) socket.destroy();
      await closed;
    },
  };
}
