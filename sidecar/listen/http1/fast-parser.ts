// The parser for plain GET and HEAD requests. Written by hand: through node:http, a hit costs three times as much.
import { Fields } from "../../http/fields.ts";
import type { RequestHead } from "../../http/raw-request.ts";

/** A longer head goes to Node's parser. */
export const FAST_PARSER_MAX_BYTES = 16 * 1024;

/** The fields that say that a body, or another protocol, may follow the head. */
const FRAMING = "(?i:content-length|transfer-encoding|upgrade|expect):";
const FIELD_LINE = `(?!${FRAMING})[!#$%&'*+.^_\`|~0-9A-Za-z-]+:[\\t -~]*\\r\\n`;
/** The start of the URL that a proxy is asked for. */
const PROXIED = "http://[A-Za-z0-9.:-]+/";
// Each repeated class excludes the character that follows it, so a failure costs time in proportion to the text.
const HEAD = new RegExp(`(?:GET|HEAD) (?:/|${PROXIED})[!-~]* HTTP/1\\.[01]\\r\\n(?:${FIELD_LINE})*\\r\\n`, "y");
const VERSION_BYTES = " HTTP/1.1\r\n".length;

interface FastParsedHead extends RequestHead {
  readonly bytes: number;
}

/**
 * Reads a whole GET or HEAD with no body, in printable ASCII, from the start of the text. It refuses nothing: what it
 * does not recognise, or has only a part of, is for Node's parser to decide.
 */
export function parseSimpleHead(text: string): FastParsedHead | undefined {
  HEAD.lastIndex = 0;
  if (!HEAD.test(text)) return undefined;
  const bytes = HEAD.lastIndex;
  const method = text.charCodeAt(0) === 0x47 ? "GET" : "HEAD";
  const targetEnd = text.indexOf(" ", method.length + 1);
  return {
    lane: "fast",
    method,
    target: text.slice(method.length + 1, targetEnd),
    version: text.charCodeAt(targetEnd + VERSION_BYTES - 3) === 0x31 ? "1.1" : "1.0",
    headers: new Fields(text.slice(targetEnd + VERSION_BYTES, bytes - 2)),
    bytes,
  };
}
