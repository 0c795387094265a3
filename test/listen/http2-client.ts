import { once } from "node:events";
import { type ClientHttp2Stream, connect } from "node:http2";

export const PREFACE = "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";
export const [DATA, HEADERS, RST_STREAM, SETTINGS, GOAWAY] = [0, 1, 3, 4, 7];
export const [END_STREAM, END_HEADERS] = [1, 4];

/** The response on a stream. `code` is that of its reset, or 0. */
export async function outcome(stream: ClientHttp2Stream) {
  let headers;
  const [pieces, interim] = [[], []];
  stream.on("response", (fields) => (headers = fields)).on("headers", (fields) => interim.push(fields));
  stream.on("data", (piece) => pieces.push(piece)).on("error", () => {});
  await new Promise((resolve) => stream.on("close", resolve));
  return {
    status: headers?.[":status"],
    headers,
    interim,
    body: Buffer.concat(pieces).toString(),
    code: stream.rstCode,
  };
}

export async function connectHttp2(url: string, options = {}) {
  const session = connect(url, { maxSendHeaderBlockLength: 1 << 20, ...options });
  const goaways: number[] = [];
  session.on("goaway", (code) => goaways.push(code));
  await once(session, "remoteSettings");
  session.on("error", () => {});
  const start = (path: string, headers = {}) => session.request({ ":path": path, ...headers }).on("error", () => {});
  return {
    session,
    goaways,
    start,
    get: (path: string, headers = {}) => outcome(start(path, headers)),
    upload: (path: string, headers = {}) => start(path, { ":method": "POST", ...headers }),
    closed: new Promise((resolve) => session.on("close", resolve)),
  };
}

/** For what Node's client will not send. */
export function frame(type: number, flags: number, id: number, payload = "") {
  const head = Buffer.alloc(9);
  head.writeUIntBE(payload.length, 0, 3);
  head.set([type, flags], 3);
  head.writeUInt32BE(id, 5);
  return head.toString("latin1") + payload;
}

export const GREETING = PREFACE + frame(SETTINGS, 0, 0);

/** HPACK literals, for names and values under 127 bytes. */
export function block(fields: Record<string, string>) {
  const literal = (text: string) => String.fromCharCode(text.length) + text;
  const all = { ":method": "GET", ":scheme": "http", ":authority": "a", ":path": "/", ...fields };
  return Object.entries(all)
    .map(([name, value]) => `\0${literal(name)}${literal(value)}`)
    .join("");
}

export function framesIn(text: string) {
  const frames = [];
  for (let bytes = Buffer.from(text, "latin1"); bytes.length >= 9;) {
    const end = 9 + bytes.readUIntBE(0, 3);
    if (bytes.length >= end)
      frames.push({ type: bytes[3], id: bytes.readUInt32BE(5), payload: bytes.subarray(9, end) });
    bytes = bytes.subarray(end);
  }
  return frames;
}
