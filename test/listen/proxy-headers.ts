import ipaddr from "ipaddr.js";
import { crc32c } from "../../sidecar/listen/proxy-protocol.ts";

const u16 = (value: number) => Buffer.from([value >> 8, value & 0xff]);
export const hex = (text: string) => Buffer.from(text.replaceAll(" ", ""), "hex");
export const tlv = (type: number, value: Uint8Array) => Buffer.concat([Buffer.from([type]), u16(value.length), value]);

/** A version 2 header. With `checksum`, a CRC32c is its last TLV. */
export function version2({
  client = "192.0.2.7",
  server = "198.51.100.1",
  ports = [50123, 443],
  tlvs = [],
  checksum = false,
} = {}) {
  const addresses = [client, server].map((text) => Buffer.from(ipaddr.parse(text).toByteArray()));
  const rest = Buffer.concat([
    ...addresses,
    ...ports.map(u16),
    ...tlvs,
    ...(checksum ? [tlv(3, Buffer.alloc(4))] : []),
  ]);
  const header = Buffer.concat([
    hex(`0d0a0d0a000d0a515549540a 21 ${client.includes(":") ? 21 : 11}`),
    u16(rest.length),
    rest,
  ]);
  if (checksum) header.writeUInt32BE(crc32c(header), header.length - 4);
  return header;
}

export const VERSION_1 = Buffer.from("PROXY TCP4 192.0.2.7 198.51.100.1 50123 443\r\n");

export const endsText = (ends) =>
  ends && `${ends.client.text} ${ends.clientPort} ${ends.server.text} ${ends.serverPort}`;
