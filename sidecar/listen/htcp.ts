// HTCP (RFC 2756), for which no library exists.

export const HTCP_OPCODES = { tst: 1, clr: 4 };

export interface HtcpMessage {
  minor: number;
  /** Version 0.0, as Squid 2 and MediaWiki write it, has the bits of two bytes in the opposite order to the RFC's. */
  isSwapped: boolean;
  opcode: number;
  response: number;
  isReply: boolean;
  /** F1. In a request: a reply is wanted. In a reply: `response` is about the message as a whole. */
  flag: boolean;
  id: number;
  data: Buffer;
}

const DATA_AT = 4;
const OP_DATA_AT = 12;
/** An AUTH section that holds only its own length. */
const NO_AUTH = Buffer.from([0, 2]);

const bitsOf = (isSwapped: boolean): [flag: number, reply: number] => (isSwapped ? [0x40, 0x80] : [0x02, 0x01]);

/** Undefined for what is not HTCP 0.x. A signature is not checked. */
export function readHtcp(datagram: Buffer): HtcpMessage | undefined {
  if (datagram.length < OP_DATA_AT || datagram.readUInt16BE(0) > datagram.length || datagram[2] !== 0) return undefined;
  const end = Math.min(DATA_AT + datagram.readUInt16BE(DATA_AT), datagram.length);
  if (end < OP_DATA_AT) return undefined;
  const [minor, codes, bits] = [datagram[3]!, datagram[6]!, datagram[7]!];
  const isSwapped = minor === 0 && ((codes > 0 && codes < 0x10) || bits >= 0x40);
  const [flag, reply] = bitsOf(isSwapped);
  return {
    minor,
    isSwapped,
    opcode: isSwapped ? codes & 0x0f : codes >> 4,
    response: isSwapped ? codes >> 4 : codes & 0x0f,
    isReply: (bits & reply) !== 0,
    flag: (bits & flag) !== 0,
    id: datagram.readUInt32BE(8),
    data: datagram.subarray(OP_DATA_AT, end),
  };
}

export function writeHtcp({ minor, isSwapped, opcode, response, isReply, flag, id, data }: HtcpMessage): Buffer {
  const datagram = Buffer.concat([Buffer.alloc(OP_DATA_AT), data, NO_AUTH]);
  const bits = bitsOf(isSwapped);
  datagram.writeUInt16BE(datagram.length, 0);
  datagram[3] = minor;
  datagram.writeUInt16BE(OP_DATA_AT - DATA_AT + data.length, DATA_AT);
  datagram[6] = isSwapped ? (response << 4) | opcode : (opcode << 4) | response;
  datagram[7] = (flag ? bits[0] : 0) | (isReply ? bits[1] : 0);
  datagram.writeUInt32BE(id, 8);
  return datagram;
}

/** In the request's own version and order. */
export function replyTo(request: HtcpMessage, response: number, data: Buffer = Buffer.alloc(0)): Buffer {
  return writeHtcp({ ...request, isReply: true, flag: false, response, data });
}

/** Texts, each after its length (§3.1). */
export function writeTexts(texts: string[]): Buffer {
  return Buffer.concat(
    texts.flatMap((text) => [Buffer.of(text.length >> 8, text.length), Buffer.from(text, "latin1")]),
  );
}

/** What a TST or a CLR request is about (§3.2). Undefined if it does not get as far as the URL. */
export function specifierOf({
  opcode,
  data,
}: HtcpMessage): { method: string; url: string; headers: string } | undefined {
  const texts: string[] = [];
  // A CLR starts with its reason.
  for (let at = opcode === HTCP_OPCODES.clr ? 2 : 0; texts.length < 4 && at + 2 <= data.length;) {
    const end = at + 2 + data.readUInt16BE(at);
    if (end > data.length) break;
    texts.push(data.toString("latin1", at + 2, end));
    at = end;
  }
  const [method = "", url, , headers = ""] = texts;
  return url === undefined ? undefined : { method, url, headers };
}
