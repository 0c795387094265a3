import { DNS_FLAG, DNS_HEADER_BYTES, DNSSEC_OK, NAME_POINTER, RR_CLASS, RR_TYPE } from "./codes.ts";
import type { DnsQuery } from "./query.ts";

/** The largest reply that crosses any IPv6 path unfragmented. */
const MAX_UDP_BYTES = 1232;
const PLAIN_UDP_BYTES = 512;
const MAX_TCP_BYTES = 65535;

/** Writes replies, one at a time. */
export class ReplyWriter {
  /** The schema keeps each set of records within one TCP message. */
  readonly #bytes = Buffer.alloc(2 * MAX_TCP_BYTES);
  #answers = 0;
  #authorities = 0;
  length = 0;

  /** Echoes the ID and the question as they were sent. */
  begin({ packet, questionEnd }: DnsQuery): void {
    const bytes = this.#bytes;
    for (let i = 0; i < questionEnd; i++) bytes[i] = packet[i]!;
    this.length = questionEnd;
    this.#answers = this.#authorities = 0;
  }

  #uint16(value: number): void {
    this.#bytes[this.length++] = value >> 8;
    this.#bytes[this.length++] = value;
  }

  #append(from: Uint8Array, start: number, end: number): void {
    for (let i = start; i < end; i++) this.#bytes[this.length++] = from[i]!;
  }

  /** `owner` is the offset of a name in the reply, and `record` all that follows a record's name. */
  answer(owner: number, record: Uint8Array): void {
    this.#uint16(NAME_POINTER | owner);
    this.#append(record, 0, record.length);
    this.#answers++;
  }

  address(owner: number, ttl: number, address: Uint8Array): void {
    this.#uint16(NAME_POINTER | owner);
    this.#uint16(address.length === 4 ? RR_TYPE.A : RR_TYPE.AAAA);
    this.#uint16(RR_CLASS.IN);
    this.#uint16(ttl >>> 16);
    this.#uint16(ttl);
    this.#uint16(address.length);
    this.#append(address, 0, address.length);
    this.#answers++;
  }

  authority(owner: number, record: Uint8Array): void {
    this.answer(owner, record);
    this.#answers--;
    this.#authorities++;
  }

  #opt({ packet, edns }: DnsQuery, rcode: number, scope: number): void {
    if (!edns) return;
    const { subnet } = edns;
    this.#bytes[this.length++] = 0;
    this.#uint16(RR_TYPE.OPT);
    this.#uint16(MAX_UDP_BYTES);
    this.#uint16((rcode >> 4) << 8);
    this.#uint16(edns.dnssecOk ? DNSSEC_OK : 0);
    this.#uint16(subnet ? subnet.end - subnet.start : 0);
    if (!subnet) return;
    const scopeAt = this.length + 7;
    this.#append(packet, subnet.start, subnet.end);
    this.#bytes[scopeAt] = scope;
  }

  /** A reply that does not fit loses all its records and gains the TC flag. */
  finish(query: DnsQuery, rcode: number, flags: number, scope: number, isUdp: boolean): Buffer {
    this.#opt(query, rcode, scope);
    const offered = Math.max(query.edns?.payloadBytes ?? 0, PLAIN_UDP_BYTES);
    if (this.length > (isUdp ? Math.min(offered, MAX_UDP_BYTES) : MAX_TCP_BYTES)) {
      this.begin(query);
      return this.finish(query, rcode, flags | DNS_FLAG.TC, scope, isUdp);
    }
    const size = this.length;
    this.length = 2;
    this.#uint16(DNS_FLAG.QR | (query.flags & (DNS_FLAG.OPCODE | DNS_FLAG.RD | DNS_FLAG.CD)) | flags | (rcode & 15));
    this.#uint16(query.questionEnd > DNS_HEADER_BYTES ? 1 : 0);
    this.#uint16(this.#answers);
    this.#uint16(this.#authorities);
    this.#uint16(query.edns ? 1 : 0);
    // A copy, because a socket that is busy holds on to what it is given.
    const reply = Buffer.allocUnsafe(size);
    this.#bytes.copy(reply, 0, 0, size);
    return reply;
  }
}
