import { Fields } from "../http/fields.ts";
import * as htcp from "../listen/htcp.ts";
import { ICP_OPCODES, readIcp, writeIcp } from "./icp.ts";

export type ProtocolName = "Icp" | "Htcp";

/** A query that asks whether a cache has a fresh copy of a URL. */
export interface CacheQuery {
  url: string;
  /** The request's headers, which select a variant. Undefined matches any variant. */
  headers: Fields | undefined;
}

interface QueryProtocol {
  writeQuery(id: number, query: CacheQuery): Buffer;
  readQuery(datagram: Buffer): (CacheQuery & { reply(isHit: boolean): Buffer }) | undefined;
  readReply(datagram: Buffer): { id: number; isHit: boolean } | undefined;
}

const FIELD_LINE = /^[!#$%&'*+.^_`|~0-9A-Za-z-]+:[\t -~\x80-\xff]*$/;
/** RFC 2756 §6.2 gives a miss one list of headers and a hit three. Squid drops any reply that has fewer than three. */
const NO_DETAIL = htcp.writeTexts(["", "", ""]);

function fieldsIn(text: string): Fields {
  const lines = text.split(/\r?\n/).filter((backend) => FIELD_LINE.test(backend));
  return new Fields(lines.map((backend) => `${backend}\r\n`).join(""));
}

export const QUERY_PROTOCOLS: Record<ProtocolName, QueryProtocol> = {
  Icp: {
    writeQuery: (id, { url }) => writeIcp({ opcode: ICP_OPCODES.query, id, url }),
    readQuery(datagram) {
      const message = readIcp(datagram);
      if (message?.opcode !== ICP_OPCODES.query) return undefined;
      const reply = (isHit: boolean): Buffer => writeIcp({ ...message, opcode: ICP_OPCODES[isHit ? "hit" : "miss"] });
      return { url: message.url, headers: undefined, reply };
    },
    readReply(datagram) {
      const message = readIcp(datagram);
      if (!message || message.opcode === ICP_OPCODES.query) return undefined;
      return { id: message.id, isHit: message.opcode === ICP_OPCODES.hit || message.opcode === ICP_OPCODES.hitObject };
    },
  },

  Htcp: {
    writeQuery(id, { url, headers }) {
      const data = htcp.writeTexts(["GET", url, "HTTP/1.1", headers?.text ?? ""]);
      const opcode = htcp.HTCP_OPCODES.tst;
      return htcp.writeHtcp({ minor: 1, isSwapped: false, opcode, response: 0, isReply: false, flag: true, id, data });
    },
    readQuery(datagram) {
      const message = htcp.readHtcp(datagram);
      if (message?.opcode !== htcp.HTCP_OPCODES.tst || message.isReply || !message.flag) return undefined;
      const about = htcp.specifierOf(message);
      if (!about) return undefined;
      const reply = (isHit: boolean): Buffer => htcp.replyTo(message, isHit ? 0 : 1, NO_DETAIL);
      // Nothing is stored for another method, and no entry has an empty URL.
      const url = about.method === "GET" || about.method === "HEAD" ? about.url : "";
      return { url, headers: fieldsIn(about.headers), reply };
    },
    readReply(datagram) {
      const message = htcp.readHtcp(datagram);
      if (message?.opcode !== htcp.HTCP_OPCODES.tst || !message.isReply) return undefined;
      return { id: message.id, isHit: !message.flag && message.response === 0 };
    },
  },
};
