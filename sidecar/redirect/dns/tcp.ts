import { once } from "node:events";
import { type AddressInfo, createServer, type Socket } from "node:net";
import { parseAddress } from "../../http/address.ts";
import type { Respond } from "./udp.ts";

interface TcpLimits {
  /** How long a connection may go without a whole query. */
  idleMs: number;
  connections: number;
}

interface TcpListener {
  address: AddressInfo;
  close(): Promise<void>;
}

const LENGTH_BYTES = 2;

/** Answers queries in order (RFC 7766), and reads no more while the client reads nothing. */
async function serve(socket: Socket, respond: Respond, progressed: () => void): Promise<void> {
  const source = parseAddress(socket.remoteAddress ?? "");
  if (!source) return void socket.destroy();
  let rest = Buffer.alloc(0);
  for await (const chunk of socket.iterator({ destroyOnReturn: false })) {
    rest = Buffer.concat([rest, chunk]);
    while (rest.length >= LENGTH_BYTES && rest.length >= LENGTH_BYTES + rest.readUInt16BE(0)) {
      const end = LENGTH_BYTES + rest.readUInt16BE(0);
      const reply = respond(rest.subarray(LENGTH_BYTES, end), source, false);
      if (!reply || !socket.writable) return socket.destroySoon();
      rest = rest.subarray(end);
      progressed();
      const framed = Buffer.concat([Uint8Array.of(reply.length >> 8, reply.length), reply]);
      if (socket.writableLength === 0) socket.write(framed);
      else await new Promise((written) => socket.write(framed, written));
    }
  }
  socket.end();
}

export async function listenTcp(
  host: string | undefined,
  port: number,
  respond: Respond,
  limits: TcpLimits = { idleMs: 10_000, connections: 512 },
): Promise<TcpListener> {
  /** The one that has been idle longest comes first. */
  const open = new Set<Socket>();
  const server = createServer({ allowHalfOpen: true, noDelay: true }, (socket) => {
    if (open.size >= limits.connections) {
      const [idlest] = open;
      open.delete(idlest!.destroy());
    }
    open.add(socket);
    const idle = setTimeout(() => socket.destroy(), limits.idleMs);
    socket.on("error", () => {});
    socket.on("close", () => {
      clearTimeout(idle);
      open.delete(socket);
    });
    serve(socket, respond, () => {
      idle.refresh();
      if (open.delete(socket)) open.add(socket);
    }).catch(() => socket.destroy());
  });
  await once(server.listen({ host, port }), "listening");
  // An error here concerns one connection that could not be accepted.
  server.on("error", () => {});
  return {
    address: server.address() as AddressInfo,
    async close() {
      const closed = once(server.close(), "close");
      for (const socket of open) socket.destroy();
      await closed;
    },
  };
}
