import { once } from "node:events";
import { connect as connectHttp2 } from "node:http2";
import { connect as connectTls } from "node:tls";
import { WebSocket } from "ws";
import { pskClientOptions } from "../../pool/peer-tls.ts";
import type { UpstreamTlsSettings } from "../../upstream/settings.ts";
import { LinkConnection } from "./connection.ts";
import { readFrame, toFrame } from "./frames.ts";
import type { LinkKey } from "./keys.ts";
import {
  HANDSHAKE_MS,
  hello,
  type Hello,
  HELLO_PATH,
  HTTP2,
  LINK_PATH,
  LINK_PROTOCOL,
  REFUSAL_FIELD,
  WEBSOCKET,
} from "./protocol.ts";

/** A site that a remote may link to. */
export interface LinkTarget {
  url: string;
  tls: UpstreamTlsSettings | undefined;
}

export interface DialledLink {
  connection: LinkConnection;
  theirs: Hello;
}

export class WrongSecret extends Error {}

function openSocket({ url, tls }: LinkTarget, remote: string, signal: AbortSignal): Promise<LinkConnection> {
  const { serverName: servername, ...trust } = tls ?? {};
  const socket = new WebSocket(`${url.replace(/\/+$/, "")}${LINK_PATH}?remote=${remote}`, LINK_PROTOCOL, {
    ...WEBSOCKET,
    ...trust,
    ...(servername && { servername }),
    handshakeTimeout: HANDSHAKE_MS,
    headers: { "User-Agent": "spindrift" },
  });
  signal.addEventListener("abort", () => socket.terminate());
  return new Promise((resolve, reject) => {
    socket.on("error", (error: NodeJS.ErrnoException) => reject(new Error(error.message || error.code)));
    socket.once("open", () => resolve(new LinkConnection(socket)));
    socket.once("unexpected-response", (_request, { statusCode, headers }) => {
      const guess = `it answered ${statusCode}; the url must lead to a site that lists this remote, and pass WebSockets`;
      reject(new Error(headers[REFUSAL_FIELD]?.toString().slice(0, 256) ?? guess));
      socket.terminate();
    });
  });
}

async function handshake(connection: LinkConnection, key: LinkKey, ours: Hello): Promise<DialledLink> {
  const secured = connectTls({ ...pskClientOptions(key, () => new WrongSecret()), socket: connection.stream });
  secured.on("error", (error: NodeJS.ErrnoException) => {
    connection.destroy(
      /^ERR_SSL_.*ALERT|CERT/.test(error.code ?? "") && !secured.authorized ? new WrongSecret() : error,
    );
  });
  await once(secured, "secureConnect");
  connection.attach(connectHttp2("https://home", { ...HTTP2, createConnection: () => secured }));
  const control = connection.open(HELLO_PATH);
  control.write(toFrame(ours));
  const frame = await readFrame(control);
  if (frame === undefined) throw new Error("the connection was closed");
  const theirs = hello.parse(frame);
  connection.establish(control);
  return { connection, theirs };
}

/** `ours.site` is this site's name among the home's remotes. `signal` ends the attempt, and the link if there is one. */
export async function dialLink(
  destination: LinkTarget,
  key: LinkKey,
  ours: Hello,
  signal: AbortSignal,
): Promise<DialledLink> {
  const connection = await openSocket(destination, ours.site, signal);
  const handshaking = handshake(connection, key, ours).catch((error: Error) => {
    connection.destroy(error);
    return connection.ended;
  });
  const outcome = await Promise.race([handshaking, connection.ended]);
  if (outcome instanceof Error) throw outcome;
  return outcome;
}
