// The PROXY protocol, versions 1 and 2. Written by hand: no well-kept library reads both, in fragments, with CRC32c.
import { isIP } from "node:net";
import ipaddr from "ipaddr.js";
import { type Address, parseAddress } from "../http/address.ts";
import type { ConnectionEnds } from "../http/request.ts";

export type ProxyFault = "proxy-missing" | "proxy-malformed" | "proxy-checksum";

type ProxyHeader =
  | { state: "partial"; neededBytes: number }
  | { state: "refused"; reason: ProxyFault }
  /** With no `ends`, the socket's own addresses stand. */
  | { state: "read"; bytes: number; ends?: ConnectionEnds };

const V1_SIGNATURE = Buffer.from("PROXY ");
const V1_MAX_BYTES = 107;
const V1_LINE = /^PROXY TCP([46]) ([0-9a-fA-F:.]+) ([0-9a-fA-F:.]+) (0|[1-9][0-9]{0,4}) (0|[1-9][0-9]{0,4})\r\n$/;
const V2_SIGNATURE = Buffer.from("\r\n\r\n\0\r\nQUIT\n");
const V2_FIXED_BYTES = 16;
const V2_LOCAL = 0x20;
const V2_PROXY = 0x21;
/** By family: unspecified, IPv4, IPv6, Unix. */
const V2_ADDRESS_BLOCK_BYTES = [0, 12, 36, 216];
const TLV_CRC32C = 0x03;
const MALFORMED: ProxyHeader = { state: "refused", reason: "proxy-malformed" };

const CRC_TABLE = Uint32Array.from({ length: 256 }, (_, byte) => {
  let crc = byte;
  for (let bit = 0; bit < 8; bit++) crc = crc & 1 ? (crc >>> 1) ^ 0x82f63b78 : crc >>> 1;
  return crc;
});

/** Castagnoli's polynomial, which zlib does not offer. */
export function crc32c(bytes: Uint8Array): number {
  let crc = -1;
  for (const byte of bytes) crc = CRC_TABLE[(crc ^ byte) & 0xff]! ^ (crc >>> 8);
  return ~crc >>> 0;
}

function mayStartWith(bytes: Buffer, signature: Buffer): boolean {
  const length = Math.min(bytes.length, signature.length);
  return signature.compare(bytes, 0, length, 0, length) === 0;
}

/** Reads the header at the start of what has arrived so far. */
export function readProxyHeader(bytes: Buffer): ProxyHeader {
  if (mayStartWith(bytes, V2_SIGNATURE)) return readVersion2(bytes);
  if (mayStartWith(bytes, V1_SIGNATURE)) return readVersion1(bytes);
  return { state: "refused", reason: "proxy-missing" };
}

function readVersion1(bytes: Buffer): ProxyHeader {
  const length = bytes.subarray(0, V1_MAX_BYTES).indexOf("\n") + 1;
  if (length === 0) {
    return bytes.length < V1_MAX_BYTES ? { state: "partial", neededBytes: bytes.length + 1 } : MALFORMED;
  }
  const line = bytes.toString("latin1", 0, length);
  if (/^PROXY UNKNOWN( [^\r]*)?\r\n$/.test(line)) return { state: "read", bytes: length };
  const [, family, client = "", server = "", ...ports] = V1_LINE.exec(line) ?? [];
  const [clientPort = 0, serverPort = 0] = ports.map(Number);
  if (isIP(client) !== Number(family) || isIP(server) !== Number(family)) return MALFORMED;
  if (clientPort > 65535 || serverPort > 65535) return MALFORMED;
  const ends = { client: parseAddress(client)!, clientPort, server: parseAddress(server)!, serverPort };
  return { state: "read", bytes: length, ends };
}

function readVersion2(bytes: Buffer): ProxyHeader {
  if (bytes.length < V2_FIXED_BYTES) return { state: "partial", neededBytes: bytes.length + 1 };
  const command = bytes[12];
  if (command !== V2_LOCAL && command !== V2_PROXY) return MALFORMED;
  const length = V2_FIXED_BYTES + bytes.readUInt16BE(14);
  if (bytes.length < length) return { state: "partial", neededBytes: length };
  // A health check names a family and yet may carry no address block, so nothing in it can be located.
  if (command === V2_LOCAL) return { state: "read", bytes: length };

  const [family, transport] = [bytes[13]! >> 4, bytes[13]! & 0x0f];
  const blockBytes = V2_ADDRESS_BLOCK_BYTES[family];
  if (blockBytes === undefined || transport > 2 || length < V2_FIXED_BYTES + blockBytes) return MALFORMED;
  if (family === 0 || transport === 0) return { state: "read", bytes: length };
  const reason = tlvFault(bytes.subarray(0, length), V2_FIXED_BYTES + blockBytes);
  if (reason) return { state: "refused", reason };
  if (family === 3) return { state: "read", bytes: length };

  const width = family === 1 ? 4 : 16;
  const addressAt = (at: number): Address =>
    parseAddress(ipaddr.fromByteArray([...bytes.subarray(at, at + width)]).toString())!;
  const ends = {
    client: addressAt(V2_FIXED_BYTES),
    server: addressAt(V2_FIXED_BYTES + width),
    clientPort: bytes.readUInt16BE(V2_FIXED_BYTES + 2 * width),
    serverPort: bytes.readUInt16BE(V2_FIXED_BYTES + 2 * width + 2),
  };
  return { state: "read", bytes: length, ends };
}

function tlvFault(header: Buffer, start: number): ProxyFault | undefined {
  let checksumAt: number | undefined;
  for (let at = start; at < header.length;) {
    if (at + 3 > header.length) return "proxy-malformed";
    const length = header.readUInt16BE(at + 1);
    if (at + 3 + length > header.length) return "proxy-malformed";
    if (header[at] === TLV_CRC32C) {
      if (length !== 4 || checksumAt !== undefined) return "proxy-malformed";
      checksumAt = at + 3;
    }
    at += 3 + length;
  }
  if (checksumAt === undefined) return undefined;
  const zeroed = Buffer.from(header).fill(0, checksumAt, checksumAt + 4);
  return crc32c(zeroed) === header.readUInt32BE(checksumAt) ? undefined : "proxy-checksum";
}
