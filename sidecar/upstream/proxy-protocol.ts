import type { Address } from "../http/address.ts";
import type { Request } from "../http/request.ts";

const SIGNATURE = Buffer.from("\r\n\r\n\0\r\nQUIT\n", "latin1");
const LOCAL = 0x20;
const PROXY = 0x21;
const TCP = { 4: 0x11, 6: 0x21 };

type Connection = Pick<Request, "client" | "ends">;

/** A header has one family for both ends, so an IPv4 end beside an IPv6 one is written as a mapped address. */
function inOneFamily({ client, ends: { server } }: Connection): [Address, Address] {
  if (client.family === server.family) return [client, server];
  const mapped = (address: Address): Address => {
    if (address.family === 6) return address;
    const word = address.words[0]!;
    // HAProxy reads no dots in a TCP6 address.
    const text = `::ffff:${(word >>> 16).toString(16)}:${(word & 0xffff).toString(16)}`;
    return { family: 6, text, words: [0, 0, 0xffff, word] };
  };
  return [mapped(client), mapped(server)];
}

function version1(connection: Connection | undefined): Buffer {
  if (!connection) return Buffer.from("PROXY UNKNOWN\r\n");
  const [client, server] = inOneFamily(connection);
  const { clientPort, serverPort } = connection.ends;
  return Buffer.from(`PROXY TCP${client.family} ${client.text} ${server.text} ${clientPort} ${serverPort}\r\n`);
}

function version2(connection: Connection | undefined): Buffer {
  if (!connection) return Buffer.concat([SIGNATURE, Buffer.from([LOCAL, 0, 0, 0])]);
  const [client, server] = inOneFamily(connection);
  const words = [...client.words, ...server.words];
  const block = Buffer.alloc(words.length * 4 + 4);
  words.forEach((word, index) => block.writeInt32BE(word, index * 4));
  block.writeUInt16BE(connection.ends.clientPort, block.length - 4);
  block.writeUInt16BE(connection.ends.serverPort, block.length - 2);
  return Buffer.concat([SIGNATURE, Buffer.from([PROXY, TCP[client.family], 0, block.length]), block]);
}

/**
 * The PROXY header for a client's connection, or without one, for the replica's own. Written by hand because no
 * maintained library encodes both versions.
 */
export function formatProxyHeader(version: "V1" | "V2", connection?: Connection): Buffer {
  return version === "V1" ? version1(connection) : version2(connection);
}
