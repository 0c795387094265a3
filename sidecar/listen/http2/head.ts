import { Fields } from "../../http/fields.ts";
import type { Problem } from "../../http/local-response.ts";
import type { RequestHead } from "../../http/raw-request.ts";
import { REQUEST_FAULTS } from "../faults.ts";
import { isMethod } from "../http1/general-parser.ts";
import type { ListenerLimits } from "../limits.ts";

/** What a request line takes besides its method and target, so that one cap means the same in both protocols. */
const LINE_BYTES = "  HTTP/1.1\r\n\r\n".length;
/** RFC 9113 §8.2.2. Node throws on each of them. */
const CONNECTION_FIELDS = [
  "connection",
  "http2-settings",
  "keep-alive",
  "proxy-connection",
  "te",
  "transfer-encoding",
  "upgrade",
];

/** Spells a request as HTTP/1 would. nghttp2 has checked its characters and its pseudo-headers already. */
export function readHttp2Head(
  raw: string[],
  limits: ListenerLimits,
): { head: RequestHead; fault: Problem | undefined } {
  let [method, target, text] = ["", "", ""];
  let host: string | undefined;
  let authority: string | undefined;
  let cookie: string | undefined;
  for (let i = 0; i < raw.length; i += 2) {
    const name = raw[i]!;
    const value = raw[i + 1]!;
    if (name === ":method") method = value;
    else if (name === ":path") target = value;
    else if (name === ":authority") authority = value;
    else if (name === "host") host = value;
    // RFC 9113 §8.2.3: the crumbs must reach an HTTP/1 origin as one line.
    else if (name === "cookie") cookie = cookie === undefined ? value : `${cookie}; ${value}`;
    else if (name[0] !== ":") text += `${name}: ${value}\r\n`;
  }
  authority ??= host ?? "";
  const headers = new Fields(`host: ${authority}\r\n${text}${cookie === undefined ? "" : `cookie: ${cookie}\r\n`}`);

  const head: RequestHead = { lane: "http2", method, target, version: "2.0", headers };
  // RFC 9113 §8.3.1.
  const hostsDiffer = host !== undefined && host.toLowerCase() !== authority.toLowerCase();
  return { head, fault: headFault(head, limits) ?? (hostsDiffer ? REQUEST_FAULTS.host : undefined) };
}

function headFault({ method, target, headers }: RequestHead, limits: ListenerLimits): Problem | undefined {
  if (target.length > limits.urlBytes) return REQUEST_FAULTS.urlLength;
  const bytes = method.length + target.length + LINE_BYTES + headers.text.length;
  if (bytes > limits.headerBytes) return REQUEST_FAULTS.headerSize;
  if (method === "CONNECT") return REQUEST_FAULTS.connect;
  if (!isMethod(method)) return REQUEST_FAULTS.malformed;
  return target.startsWith("/") || target === "*" ? undefined : REQUEST_FAULTS.target;
}

/** Names and values in turn, as Node takes them. */
export function http2Fields(headers: Fields): string[] {
  return headers.without(CONNECTION_FIELDS).toRaw();
}
