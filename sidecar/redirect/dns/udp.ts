import { createSocket, type Socket } from "node:dgram";
import { once } from "node:events";
import { LRUCache } from "lru-cache";
import { parseAddress } from "../../http/address.ts";
import type { AddressBits } from "../routing/ranges.ts";

export type Respond = (packet: Buffer, source: AddressBits, isUdp: boolean) => Buffer | undefined;

/** Port 0 cannot be answered, and echo, daytime, chargen and time would answer back for ever. */
const SILENT_PORTS = new Set([0, 7, 13, 19, 37]);
const MAX_QUEUED_REPLIES = 4096;
const RECEIVE_BUFFER_BYTES = 1024 * 1024;
const MAPPED = "::ffff:";

const sources = new LRUCache<string, AddressBits>({ max: 8192 });

/** `parseAddress` takes longer than the rest of a query, and what the kernel wrote needs no checking. */
function sourceOf(text: string): AddressBits {
  let [word, byte] = [0, 0];
  for (let i = text.startsWith(MAPPED) ? MAPPED.length : 0; i < text.length; i++) {
    const code = text.charCodeAt(i);
    if (code > 0x39) {
      let source = sources.get(text);
      if (!source) sources.set(text, (source = parseAddress(text)!));
      return source;
    }
    if (code !== 0x2e) byte = byte * 10 + code - 0x30;
    else {
      word = (word << 8) | byte;
      byte = 0;
    }
  }
  return { family: 4, words: [(word << 8) | byte] };
}

export async function listenUdp(address: string, port: number, respond: Respond): Promise<Socket> {
  const family = address.includes(":") ? 6 : 4;
  const socket = createSocket({
    type: `udp${family}`,
    recvBufferSize: RECEIVE_BUFFER_BYTES,
    // Every address here is a literal, and Node's own look-up would put each reply off by a tick.
    lookup: (literal, _options, found) => found(null, literal, family),
  });
  socket.on("message", (packet, from) => {
    if (SILENT_PORTS.has(from.port) || socket.getSendQueueCount() > MAX_QUEUED_REPLIES) return;
    const reply = respond(packet, sourceOf(from.address), true);
    if (reply) socket.send(reply, from.port, from.address);
  });
  try {
    const listening = once(socket, "listening");
    socket.bind(port, address);
    await listening;
  } catch (error) {
    socket.close();
    throw error;
  }
  // An error here concerns one datagram.
  return socket.on("error", () => {});
}
