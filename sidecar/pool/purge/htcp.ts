import { createSocket, type Socket } from "node:dgram";
import { once } from "node:events";
import type { Logger } from "pino";
import { formatEndpoint, parseAddress } from "../../message/address.ts";
import { Fields } from "../../message/fields.ts";
import type { Context, Part } from "../../part.ts";
import { splitUrl } from "./admin.ts";
import type { Desk } from "./desk.ts";

const CLR = 4;
const SPECIFIER_AT = 14;

export interface Clear {
  url: string;
  /** Present if the sender asks for one. */
  reply?: Buffer;
}

/** Reads an HTCP CLR request (RFC 2756 §6.5), for which no library exists. Undefined for anything else. */
export function readClear(datagram: Buffer): Clear | undefined {
  if (datagram.length < SPECIFIER_AT + 4 || datagram.readUInt16BE(0) > datagram.length || datagram[2] !== 0) return;
  // Version 0.0, as Squid 2 and MediaWiki write it, has the bits of these two bytes in the opposite order to the RFC's.
  const isSwapped = datagram[3] === 0 && datagram[6] === CLR;
  const [wantsReply, isReply] = isSwapped ? [0x40, 0x80] : [0x02, 0x01];
  if ((!isSwapped && datagram[6]! >> 4 !== CLR) || datagram[7]! & isReply) return;
  const end = Math.min(4 + datagram.readUInt16BE(4), datagram.length);
  // The method is skipped: MediaWiki says HEAD and means the GET entry.
  const urlAt = SPECIFIER_AT + 2 + datagram.readUInt16BE(SPECIFIER_AT) + 2;
  if (urlAt > end || urlAt + datagram.readUInt16BE(urlAt - 2) > end) return;
  const url = datagram.toString("latin1", urlAt, urlAt + datagram.readUInt16BE(urlAt - 2));
  if (!(datagram[7]! & wantsReply)) return { url };
  const head = [0, 14, 0, datagram[3]!, 0, 8, isSwapped ? CLR : CLR << 4, isReply];
  return { url, reply: Buffer.from([...head, ...datagram.subarray(8, 12), 0, 2]) };
}

async function bind(port: number, address: string | undefined): Promise<Socket> {
  const socket = createSocket(address === undefined || address.includes(":") ? "udp6" : "udp4");
  try {
    await once(socket.bind(port, address), "listening");
    return socket;
  } catch (error) {
    socket.close();
    const { code, message } = error as NodeJS.ErrnoException;
    if (address === undefined && code === "EAFNOSUPPORT") return bind(port, "0.0.0.0");
    throw new Error(`spec.purge.htcp.port: cannot listen on UDP port ${port} (${message}); choose another`);
  }
}

async function listen(port: number, address: string | undefined, desk: Desk, log: Logger): Promise<Socket> {
  const socket = await bind(port, address);
  socket.on("error", (error) => log.warn({ err: error }, "the HTCP socket failed"));
  return socket.on("message", async (datagram, sender) => {
    const client = parseAddress(sender.address);
    if (!client || !desk.rules().allows(client, Fields.none)) return desk.refused("forbidden");
    const clear = readClear(datagram);
    const named = clear && splitUrl(clear.url);
    if (!named || !desk.rules().serves(named.host)) return desk.refused("not-understood");
    const names = desk
      .rules()
      .readingsOf(named.target)
      .flatMap((target) => desk.namesOf(named.host, target));
    const { status } = await desk.submit([{ effect: "hard", scope: "url", names }]);
    try {
      if (clear.reply && status !== 503) socket.send(clear.reply, sender.port, sender.address);
    } catch (error) {
      log.warn({ err: error }, "an HTCP purge was not answered");
    }
  });
}

/** Follows `spec.purge.htcp` through edits. */
export function createHtcp(
  { host, log }: Context,
  desk: Desk,
): Part & { address(): string | undefined; close(): Promise<void> } {
  let current: { port: number; socket: Socket } | undefined;
  return {
    async prepare({ config }) {
      const port = config.site.purge?.htcp?.port;
      if (port === current?.port) return { commit() {} };
      const socket =
        port === undefined ? undefined : await listen(host.portFor("htcp", port), host.bindAddress, desk, log);
      return {
        commit() {
          current?.socket.close();
          current = socket && { port: port!, socket };
        },
        abandon: () => void socket?.close(),
      };
    },
    address() {
      const bound = current?.socket.address();
      return bound && formatEndpoint(bound.address, bound.port);
    },
    async close() {
      current?.socket.close();
      current = undefined;
    },
  };
}
