import { Fields } from "../http/fields.ts";
import * as htcp from "../listen/htcp.ts";
import * as icp from "./icp.ts";

export type ProtocolName = "Icp" | "Htcp";

/** "Do you have this?" */
export interface CacheQuery {
  url: string;
  /** Undefined: any variant. */
  headers: Fields | undefined;
}

export interface QueryProtocol {
  writeQuery(id: number, query: CacheQuery): Buffer;
  readQuery(datagram: Buffer): (CacheQuery & { reply(isHit: boolean): Buffer }) | undefined;
  readReply(datagram: Buffer): { id: number; isHit: boolean } | undefined;
}

const FIELD_LINE = /^[!#$%&'*+.^_`|~0-9A-Za-z-]+:[\t -~\x80-\xff]*$/;
/** RFC 2756 §6.2 gives a miss one list of headers and a hit three. Squid drops any reply that has fewer than three. */
const NO_DETAIL = htcp.writeTexts(["", "", ""]);

function fieldsIn(text: string): Fields {
  const lines = text.split(/\r?\n/).filter((line) => FIELD_LINE.test(line));
  return new Fields(lines.map((line) => `${line}\r\n`).join(""));
}

export const QUERY_PROTOCOLS: Record<ProtocolName, QueryProtocol> = {
  Icp: {
    writeQuery: (id, { url }) => icp.writeIcp({ opcode: icp.ICP_OPCODES.query, id, url }),
    readQuery(datagram) {
      const message = icp.readIcp(datagram);
      if (message?.opcode !== icp.ICP_OPCODES.query) return undefined;
      const reply = (isHit: boolean): Buffer =>
        icp.writeIcp({ ...message, opcode: icp.ICP_OPCODES[isHit ? "hit" : "miss"] });
      return { url: message.url, headers: undefined, reply };
    },
    readReply(datagram) {
      const message = icp.readIcp(datagram);
      if (!message || message.opcode === icp.ICP_OPCODES.query) return undefined;
      return {
        id: message.id,
        isHit: message.opcode === icp.ICP_OPCODES.hit || message.opcode === icp.ICP_OPCODES.hitObject,
      };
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
