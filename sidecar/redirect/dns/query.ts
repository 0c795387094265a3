// Written by hand: dns-packet is too slow for every query, and cannot echo a label that has a dot or is not UTF-8.
import type { AddressBits } from "../routing/ranges.ts";
import { CLIENT_SUBNET, DNS_FLAG, DNS_HEADER_BYTES, DNSSEC_OK, RCODE, RR_TYPE } from "./codes.ts";

/** The client's network, as a resolver passes it on (RFC 7871). */
interface Subnet extends AddressBits {
  bits: number;
  /** Where the whole option lies in the packet. */
  start: number;
  end: number;
}

interface Edns {
  payloadBytes: number;
  version: number;
  dnssecOk: boolean;
  subnet: Subnet | undefined;
}

export interface DnsQuery {
  packet: Buffer;
  flags: number;
  /** NOERROR, or why it cannot be answered. */
  fault: number;
  /** Where the question ends. With no question to echo, where the header does. */
  questionEnd: number;
  /** In wire form and lower case, one character a byte. */
  name: string;
  type: number;
  class: number;
  edns: Edns | undefined;
}

const MAX_NAME_BYTES = 255;
const MALFORMED = -1;
const folded = Buffer.alloc(MAX_NAME_BYTES);

function uint16(packet: Buffer, at: number): number {
  return (packet[at]! << 8) | packet[at + 1]!;
}

/** Pointers are passed over, never followed. */
function skipName(packet: Buffer, start: number): number {
  for (let at = start; at < packet.length && at - start < MAX_NAME_BYTES; at += packet[at]! + 1) {
    if (packet[at] === 0) return at + 1;
    if (packet[at]! >= 0xc0) return at + 2;
    if (packet[at]! > 63) break;
  }
  return MALFORMED;
}

/** Reads the only question, and gives the offset after it. */
function readQuestion(query: DnsQuery): number {
  const { packet } = query;
  let at = DNS_HEADER_BYTES;
  // The first name in a message has nothing to point back to.
  while (at < packet.length && packet[at]! > 0 && packet[at]! <= 63) at += packet[at]! + 1;
  const length = at + 1 - DNS_HEADER_BYTES;
  if (packet[at] !== 0 || length > MAX_NAME_BYTES || at + 5 > packet.length) return MALFORMED;
  for (let i = 0; i < length; i++) {
    const byte = packet[DNS_HEADER_BYTES + i]!;
    folded[i] = byte >= 0x41 && byte <= 0x5a ? byte | 0x20 : byte;
  }
  query.name = folded.toString("latin1", 0, length);
  query.type = uint16(packet, at + 1);
  query.class = uint16(packet, at + 3);
  return (query.questionEnd = at + 5);
}

/** RFC 7871 §6: no more bytes than the prefix needs, no bit set past it, and scope 0. */
function readSubnet(packet: Buffer, start: number, end: number): Subnet | undefined {
  const at = start + 8;
  if (at > end) return undefined;
  const family = uint16(packet, start + 4);
  const bits = packet[start + 6]!;
  // Older versions of dig ask for no tailoring with family 0.
  const mostBits = family === 1 ? 32 : family === 2 ? 128 : family === 0 ? 0 : MALFORMED;
  if (bits > mostBits || packet[start + 7] !== 0 || end - at !== (bits + 7) >> 3) return undefined;
  if (bits % 8 !== 0 && (packet[end - 1]! & (0xff >> (bits % 8))) !== 0) return undefined;
  const words = family === 2 ? [0, 0, 0, 0] : [0];
  for (let i = 0; at + i < end; i++) words[i >> 2]! |= packet[at + i]! << (24 - 8 * (i & 3));
  return { family: family === 2 ? 6 : 4, words, bits, start, end };
}

function readOptions(packet: Buffer, from: number, end: number, edns: Edns): boolean {
  let subnet: Subnet | undefined;
  for (let at = from; at < end;) {
    const next = at + 4 + uint16(packet, at + 2);
    if (next > end) return false;
    if (uint16(packet, at) === CLIENT_SUBNET) {
      if (subnet) return false;
      subnet = readSubnet(packet, at, next);
      if (!subnet) return false;
    }
    at = next;
  }
  edns.subnet = subnet;
  return true;
}

function skipQuestions(packet: Buffer, count: number): number {
  let at = DNS_HEADER_BYTES;
  for (let left = count; left > 0; left--) {
    at = skipName(packet, at);
    if (at === MALFORMED) return MALFORMED;
    at += 4;
  }
  return at;
}

/** Reads the OPT record whose fixed fields start at `fields`, and says whether it is well formed. */
function readOpt(query: DnsQuery, fields: number, end: number, isMisplaced: boolean): boolean {
  const { packet } = query;
  const version = packet[fields + 5]!;
  const dnssecOk = (uint16(packet, fields + 6) & DNSSEC_OK) !== 0;
  query.edns = { payloadBytes: uint16(packet, fields + 2), version, dnssecOk, subnet: undefined };
  if (isMisplaced || end > packet.length) return false;
  // Another version's options may have another form.
  return version !== 0 || readOptions(packet, fields + 10, end, query.edns);
}

/** Fills in the query, and says whether the message is well formed. */
function readSections(query: DnsQuery): boolean {
  const { packet } = query;
  const questions = uint16(packet, 4);
  let at = questions === 1 ? readQuestion(query) : skipQuestions(packet, questions);
  if (at === MALFORMED) return false;

  const additionals = uint16(packet, 10);
  for (let left = uint16(packet, 6) + uint16(packet, 8) + additionals; left > 0; left--) {
    const fields = skipName(packet, at);
    if (fields === MALFORMED || fields + 10 > packet.length) return false;
    const end = fields + 10 + uint16(packet, fields + 8);
    if (uint16(packet, fields) === RR_TYPE.OPT) {
      const isMisplaced = query.edns !== undefined || fields !== at + 1 || left > additionals;
      if (!readOpt(query, fields, end, isMisplaced)) return false;
    }
    at = end;
  }
  return questions === 1 && at === packet.length;
}

/** Undefined for what must get no answer: a packet too short to have one, or a response. */
export function readDnsQuery(packet: Buffer): DnsQuery | undefined {
  if (packet.length < DNS_HEADER_BYTES || uint16(packet, 2) & DNS_FLAG.QR) return undefined;
  const flags = uint16(packet, 2);
  const query: DnsQuery = {
    packet,
    flags,
    fault: 0,
    questionEnd: DNS_HEADER_BYTES,
    name: "",
    type: 0,
    class: 0,
    edns: undefined,
  };
  const isValid = readSections(query);
  if (query.edns && query.edns.version > 0) query.fault = RCODE.BADVERS;
  else if (flags & DNS_FLAG.OPCODE) query.fault = RCODE.NOTIMP;
  else if (!isValid || query.type === RR_TYPE.OPT) query.fault = RCODE.FORMERR;
  return query;
}
