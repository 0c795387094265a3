import { Fields } from "../../http/fields.ts";
import { endToEnd, tokenList } from "../../http/hop-by-hop.ts";

/** A final response's head, and what it says of the body. */
export interface ResponseHead {
  status: number;
  headers: Fields;
  length: number | undefined;
  /** With `close`, only the end of the connection ends the body. */
  framing: "none" | "length" | "chunked" | "close";
}

/** No request offers these (it has no TE). Without the field that names them, their bytes would pass for the content. */
const COMPRESSIONS = new Set(["gzip", "x-gzip", "deflate", "compress", "x-compress"]);

/** From undici's raw names and values, so that case, order and bytes are kept. */
export function fieldsOfRawHeaders(raw: Buffer[]): Fields {
  let text = "";
  for (let i = 0; i < raw.length; i += 2)
    text += `${raw[i]!.toString("latin1")}: ${raw[i + 1]!.toString("latin1")}\r\n`;
  return new Fields(text);
}

/** RFC 9112 §6.3. Undefined when the body is in a coding that cannot be passed on. */
export function readHead(method: string, status: number, fields: Fields): ResponseHead | undefined {
  const headers = endToEnd(fields);
  if (status === 204 || status === 304) return { status, headers, length: undefined, framing: "none" };
  const declared = Number(fields.get("content-length"));
  const length = Number.isSafeInteger(declared) ? declared : undefined;
  if (method === "HEAD") return { status, headers, length, framing: "none" };
  if (length !== undefined) return { status, headers, length, framing: "length" };
  const codings = tokenList(fields.get("transfer-encoding"));
  if (codings.some((coding) => COMPRESSIONS.has(coding))) return undefined;
  return { status, headers, length, framing: codings.at(-1) === "chunked" ? "chunked" : "close" };
}
