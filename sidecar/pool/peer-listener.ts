import type { IncomingMessage, ServerResponse } from "node:http";
import type { AddressInfo, Socket } from "node:net";
import { fastify } from "fastify";
import { PEER_PORT } from "../../crds/rendered.ts";
import { formatEndpoint } from "../http/address.ts";
import { PEER_PROTOCOL, SYNC_PATH } from "../purge/sync/transport.ts";
import type { Host } from "../runtime/host/host.ts";
import { pollUntil } from "../runtime/wait.ts";
import { MAX_HEAD_BYTES, type PeerTls } from "./peer-tls.ts";
import { PEER_RPC_PATH, type PeerRpc, type PeerRpcCall } from "./rpc.ts";
import { ENTRIES_PATH, PEER_FETCH_PATH, type PeerFetchMessage } from "./wire.ts";

/** How long closing waits for the bodies that peers are still reading. */
const CLOSE_MS = 10_000;

interface PeerRoutes {
  sync(socket: Socket): void;
  fetch(message: PeerFetchMessage, reply: ServerResponse): Promise<void>;
  rpc: PeerRpc;
  /** Resolves to false if this replica is leaving too, and so takes no entries. */
  handover(request: IncomingMessage): Promise<boolean>;
}

export interface PeerListener {
  /** As `address:port`. */
  address: string;
  close(): Promise<void>;
}

/** Only a holder of the pool's key gets past the handshake, so the routes trust what they are sent. */
export async function listenForPeers(host: Host, tls: PeerTls, routes: PeerRoutes): Promise<PeerListener> {
  const app = fastify({
    https: { ...tls.serverOptions(), noDelay: true },
    bodyLimit: 2 * MAX_HEAD_BYTES,
    forceCloseConnections: false,
  });
  const sockets = new Set<Socket>();
  const unfinished = new Set<ServerResponse>();
  app.server.on("connection", (socket: Socket) => sockets.add(socket.once("close", () => sockets.delete(socket))));
  app.server.on("upgrade", (request: IncomingMessage, socket: Socket) => {
    if (request.url === SYNC_PATH) routes.sync(socket);
    else socket.on("error", () => {}).end("HTTP/1.1 404 Not Found\r\nConnection: close\r\n\r\n");
  });
  app.addContentTypeParser("application/octet-stream", (_request, _body, done) => done(null));
  app.post<{ Body: PeerFetchMessage }>(PEER_FETCH_PATH, (request, reply) => {
    unfinished.add(reply.raw.once("close", () => unfinished.delete(reply.raw)));
    return routes.fetch(request.body, reply.hijack().raw);
  });
  app.post(ENTRIES_PATH, async (request, reply) => reply.code((await routes.handover(request.raw)) ? 204 : 503).send());
  // Left to fastify, an answer that is a string would go as plain text.
  app.post<{ Body: PeerRpcCall }>(PEER_RPC_PATH, async (request, reply) =>
    reply
      .type("application/json")
      .send(JSON.stringify((await routes.rpc.dispatch(request.body.topic, request.body.body)) ?? null)),
  );
  app.setNotFoundHandler((_request, reply) => reply.code(404).send({ protocols: [PEER_PROTOCOL] }));

  const port = host.portFor("peer", PEER_PORT);
  await app.ready();
  // Node's own listen takes IPv6 too where there is any; fastify's needs an address.
  await new Promise<void>((resolve, reject) => {
    app.server.once("error", (error) => reject(new Error(`cannot listen for peers on port ${port}: ${error.message}`)));
    app.server.listen({ port, host: host.bindAddress }, resolve);
  });

  const bound = app.server.address() as AddressInfo;
  return {
    address: formatEndpoint(bound.address, bound.port),
    async close() {
      const closed = new Promise((resolve) => app.server.close(resolve));
      const inFlight = new Set(unfinished);
      await pollUntil(() => inFlight.isDisjointFrom(unfinished), CLOSE_MS);
      for (const socket of sockets) socket.destroy();
      await closed;
    },
  };
}
