// ICP version 2 (RFC 2186), for which no library exists.

export const ICP_OPCODES = { query: 1, hit: 2, miss: 3, hitObject: 23 };

interface IcpMessage {
  opcode: number;
  id: number;
  url: string;
}

const HEAD_BYTES = 20;
const MAX_BYTES = 16_384;

/** A query has its requester's address first, which nobody fills in. */
const urlAtFor = (opcode: number): number => (opcode === ICP_OPCODES.query ? HEAD_BYTES + 4 : HEAD_BYTES);

/** Undefined for what is not ICP. Harvest's version 3 has the same layout. */
export function readIcp(datagram: Buffer): IcpMessage | undefined {
  const { length } = datagram;
  if (length <= HEAD_BYTES || length > MAX_BYTES || datagram.readUInt16BE(2) !== length) return undefined;
  if (datagram[1] !== 2 && datagram[1] !== 3) return undefined;
  const opcode = datagram[0]!;
  const end = datagram.indexOf(0, urlAtFor(opcode));
  if (end < 0) return undefined;
  return { opcode, id: datagram.readUInt32BE(4), url: datagram.toString("latin1", urlAtFor(opcode), end) };
}

export function writeIcp({ opcode, id, url }: IcpMessage): Buffer {
  const datagram = Buffer.alloc(urlAtFor(opcode) + url.length + 1);
  datagram.set([opcode, 2]);
  datagram.writeUInt16BE(datagram.length, 2);
  datagram.writeUInt32BE(id, 4);
  datagram.write(url, urlAtFor(opcode), "latin1");
  return datagram;
}
