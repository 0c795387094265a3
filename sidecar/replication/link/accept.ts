import type { IncomingMessage } from "node:http";
import { performServerHandshake, type ServerHttp2Session } from "node:http2";
import type { Socket } from "node:net";
import { type Duplex, duplexPair } from "node:stream";
import { createServer } from "node:tls";
import { WebSocketServer } from "ws";
import { Fields } from "../../http/fields.ts";
import type { Request } from "../../http/request.ts";
import { NO_BODY, type Response } from "../../http/response.ts";
import { LinkConnection } from "./connection.ts";
import type { LinkKey } from "./keys.ts";
import { HTTP2, LINK_PROTOCOL, TLS, WEBSOCKET } from "./protocol.ts";

/** Several times a handshake and a hello. The WebSocket would hold a stranger's whole message in memory. */
const MAX_UNPROVEN_BYTES = 64 * 1024;

function limitStranger(near: Duplex, wire: LinkConnection): void {
  let bytes = 0;
  near.prependListener("data", function count({ length }: Buffer) {
    if (wire.isProven) near.off("data", count);
    else if ((bytes += length) > MAX_UNPROVEN_BYTES) wire.destroy(new Error("the handshake is too long"));
  });
}

const sockets = new WebSocketServer({
  ...WEBSOCKET,
  noServer: true,
  clientTracking: false,
  handleProtocols: () => LINK_PROTOCOL,
});

/** Takes a WebSocket request. Undefined if it is not a valid one. */
export function upgrade({
  method,
  headers,
  upgrade: protocol,
}: Request): { response: Response; wire: LinkConnection } | undefined {
  const [tunnel, near] = duplexPair();
  for (const [one, other] of [[tunnel, near] as const, [near, tunnel] as const]) {
    one.on("error", () => {}).once("close", () => other.destroy());
  }
  const names = ["sec-websocket-key", "sec-websocket-version", "sec-websocket-protocol"];
  const fields = Object.fromEntries([["upgrade", protocol], ...names.map((name) => [name, headers.get(name)])]);
  let wire: LinkConnection | undefined;
  sockets.handleUpgrade({ method, headers: fields } as IncomingMessage, near as Socket, NO_BODY, (socket) => {
    wire = new LinkConnection(socket);
  });
  if (!wire) return void tunnel.destroy();
  limitStranger(near, wire);
  // The library has written a whole head by now. The listener writes its own, from these fields.
  const head = (tunnel.read() as Buffer).toString("latin1");
  const answer = new Fields(head.slice(head.indexOf("\n") + 1, -2)).without(["connection"]);
  const outcome = { result: "local", reason: "link" } as const;
  return { wire, response: { status: 101, headers: answer, body: NO_BODY, length: undefined, tunnel, outcome } };
}

export interface Challenge {
  keys(): LinkKey[];
  wrongSecret(): void;
  proven(session: ServerHttp2Session, key: LinkKey): void;
}

/** The server has no certificate, so only a holder of one of the keys gets past the handshake. */
export function challenge(wire: LinkConnection, { keys, wrongSecret, proven }: Challenge): void {
  let key: LinkKey | undefined;
  const server = createServer({
    ...TLS,
    pskCallback(_socket, identity) {
      key = keys().find((one) => one.identity === identity);
      if (!key) wrongSecret();
      return key?.psk ?? null;
    },
  });
  // The alert that tells the remote why is still on its way out.
  server.on("tlsClientError", () => wire.carrier.end());
  server.once("secureConnection", (secured) => proven(wire.carry(performServerHandshake(secured, HTTP2)), key!));
  server.emit("connection", wire.carrier);
}
