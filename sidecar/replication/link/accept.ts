import type { IncomingMessage } from "node:http";
import { performServerHandshake, type ServerHttp2Session } from "node:http2";
import type { Socket } from "node:net";
import { type Duplex, duplexPair } from "node:stream";
import { createServer } from "node:tls";
import { WebSocketServer } from "ws";
import { Fields } from "../../http/fields.ts";
import type { Request } from "../../http/request.ts";
import { NO_BODY, type Response } from "../../http/response.ts";
import { PSK_TLS } from "../../pool/peer-tls.ts";
import { LinkConnection } from "./connection.ts";
import type { LinkKey } from "./keys.ts";
import { HTTP2, LINK_PROTOCOL, WEBSOCKET } from "./protocol.ts";

/** Several times what a handshake needs. Without a limit, the WebSocket would buffer anybody's whole message. */
const MAX_UNAUTHENTICATED_BYTES = 64 * 1024;

function limitUnauthenticated(near: Duplex, connection: LinkConnection): void {
  let bytes = 0;
  near.prependListener("data", function count({ length }: Buffer) {
    if (connection.isAuthenticated) near.off("data", count);
    else if ((bytes += length) > MAX_UNAUTHENTICATED_BYTES) connection.destroy(new Error("the handshake is too long"));
  });
}

const sockets = new WebSocketServer({
  ...WEBSOCKET,
  noServer: true,
  clientTracking: false,
  handleProtocols: () => LINK_PROTOCOL,
});

/** Upgrades a request to a WebSocket. Undefined if it is not a valid WebSocket request. */
export function acceptWebSocket(request: Request): { response: Response; connection: LinkConnection } | undefined {
  const { method, headers, upgrade: protocol } = request;
  const [tunnel, near] = duplexPair();
  for (const [one, other] of [[tunnel, near] as const, [near, tunnel] as const]) {
    one.on("error", () => {}).once("close", () => other.destroy());
  }
  const names = ["sec-websocket-key", "sec-websocket-version", "sec-websocket-protocol"];
  const fields = Object.fromEntries([["upgrade", protocol], ...names.map((name) => [name, headers.get(name)])]);
  let connection: LinkConnection | undefined;
  sockets.handleUpgrade({ method, headers: fields } as IncomingMessage, near as Socket, NO_BODY, (socket) => {
    connection = new LinkConnection(socket);
  });
  if (!connection) return void tunnel.destroy();
  limitUnauthenticated(near, connection);
  // The library has written a whole head by now. The listener writes its own, from these fields.
  const head = (tunnel.read() as Buffer).toString("latin1");
  const sent = new Fields(head.slice(head.indexOf("\n") + 1, -2)).without(["connection"]);
  const outcome = { result: "local", reason: "link" } as const;
  return { connection, response: { status: 101, headers: sent, body: NO_BODY, length: undefined, tunnel, outcome } };
}

interface TlsHandshake {
  keys(): LinkKey[];
  onWrongSecret(): void;
  onAuthenticated(session: ServerHttp2Session, key: LinkKey): void;
}

/** The server has no certificate, so only a holder of one of the keys gets past the handshake. */
export function acceptTls(connection: LinkConnection, { keys, onWrongSecret, onAuthenticated }: TlsHandshake): void {
  let key: LinkKey | undefined;
  const server = createServer({
    ...PSK_TLS,
    pskCallback(_socket, identity) {
      key = keys().find((one) => one.identity === identity);
      if (!key) onWrongSecret();
      return key?.psk ?? null;
    },
  });
  // Ending the stream, and not destroying it, lets the TLS alert that gives the reason reach the remote.
  server.on("tlsClientError", () => connection.stream.end());
  server.once("secureConnection", (secured) =>
    onAuthenticated(connection.attach(performServerHandshake(secured, HTTP2)), key!),
  );
  server.emit("connection", connection.stream);
}
