import { createServer, type IncomingMessage, METHODS } from "node:http";
import { Duplex } from "node:stream";
import { MAX_HEADER_BYTES } from "../../../crds/site/limits.ts";
import { Fields } from "../../http/fields.ts";
import type { Problem } from "../../http/local-response.ts";
import type { RequestHead } from "../../http/raw-request.ts";
import { REQUEST_FAULTS } from "../faults.ts";
import type { ListenerLimits } from "../limits.ts";
import type { RequestBody } from "../request-body.ts";

const LF = 0x0a;
const KNOWN_METHODS = new Set(METHODS);
const METHOD = /^[A-Z][A-Z_-]{0,23}(?= )/;
const WORD = /^[A-Z][A-Z_-]{0,23}$/;
/** Node's parser knows a fixed list of methods, which lacks BAN. It reads the others under this name. */
const SUBSTITUTE_METHOD = "PURGE";
const FRAMING_ERROR = /CONTENT_LENGTH|TRANSFER_ENCODING|CHUNK/;

/** A fake socket for node:http. Whatever is written to it is dropped. */
class Shim extends Duplex {
  message: IncomingMessage | undefined;
  fault: Problem | undefined;

  override _read(): void {}

  override _write(_chunk: Buffer, _encoding: string, done: () => void): void {
    done();
  }
}

/** This server never listens. It exists because it is the only public way to use Node's parser. */
const server = createServer({ requireHostHeader: false, insecureHTTPParser: false, maxHeaderSize: MAX_HEADER_BYTES });
server.maxHeadersCount = 0;
for (const event of ["request", "checkContinue", "checkExpectation", "connect"]) {
  server.on(event, (message: IncomingMessage) => {
    (message.socket as Duplex as Shim).message = message.on("error", () => {});
  });
}
server.on("clientError", ({ code = "" }: NodeJS.ErrnoException, shim) => {
  (shim as Shim).fault ??= FRAMING_ERROR.test(code) ? REQUEST_FAULTS.framing : REQUEST_FAULTS.malformed;
});

export function isMethod(text: string): boolean {
  return WORD.test(text);
}

/** Whether enough has arrived to tell the method, or that there is none. */
export function hasWholeMethod(bytes: Buffer): boolean {
  return !isMethod(bytes.toString("latin1", 0, 25));
}

/**
 * A head and a chunked body both end with an empty line. This finds the first point where one may end, counting the
 * lines that began in an earlier read.
 */
function nextPossibleEnd(bytes: Buffer): number {
  if (bytes[0] === LF) return 1;
  if (bytes[1] === LF) return 2;
  const at = bytes.indexOf("\n\r\n");
  return at < 0 ? bytes.length : at + 3;
}

function headFault(message: IncomingMessage, headers: Fields, limits: ListenerLimits): Problem | undefined {
  const { httpVersion, method } = message;
  if (httpVersion !== "1.1" && httpVersion !== "1.0") return REQUEST_FAULTS.version;
  if (method === "CONNECT") {
    if (!limits.allowsConnect) return REQUEST_FAULTS.connect;
    // RFC 9110 §9.3.6: what follows its head belongs to the tunnel.
    return headers.has("transfer-encoding") || Number(headers.get("content-length") ?? 0)
      ? REQUEST_FAULTS.framing
      : undefined;
  }
  const coding = headers.get("transfer-encoding")?.toLowerCase();
  if (coding === undefined) return undefined;
  // RFC 9112 §6.1 and §6.3.
  if (httpVersion === "1.0" || headers.has("content-length") || !/(^|,)[ \t]*chunked$/.test(coding)) {
    return REQUEST_FAULTS.framing;
  }
  return coding === "chunked" ? undefined : REQUEST_FAULTS.coding;
}

/**
 * Reads one request with Node's parser. It feeds the parser no further than a point where the request may end, and
 * then asks whether it did. So the parser alone decides the framing, and the next request's bytes stay with the caller.
 */
export class GeneralParser {
  head: RequestHead | undefined;
  /** Undefined for a chunked body. */
  bodyLength: number | undefined;
  fault: Problem | undefined;

  readonly #shim = new Shim();
  readonly #limits: ListenerLimits;
  #method: string | undefined;
  #headBytes = 0;
  #lineBytes: number | undefined;
  #bodyBytes = 0;
  /** Chunk extensions and trailers since the last content. No cap on the body counts them. */
  #framingBytes = 0;

  constructor(limits: ListenerLimits) {
    this.#limits = limits;
    server.emit("connection", this.#shim);
  }

  get complete(): boolean {
    return this.head !== undefined && this.#shim.message!.complete;
  }

  close(): void {
    this.#shim.destroy();
  }

  #parse(piece: Buffer): void {
    this.#shim.emit("data", piece);
    this.fault ??= this.#shim.fault;
  }

  /** Consumes some of the bytes, and says how many. The first call's must satisfy {@link hasWholeMethod}. */
  feedHead(bytes: Buffer): number {
    const piece = bytes.subarray(0, nextPossibleEnd(bytes));
    const isFirst = this.#headBytes === 0;
    if (piece.includes(LF)) this.#lineBytes ??= this.#headBytes + piece.indexOf(LF);
    this.#headBytes += piece.length;
    if (this.#headBytes > this.#limits.headerBytes) {
      const isUrl = (this.#lineBytes ?? this.#headBytes) > Math.min(this.#limits.urlBytes, this.#limits.headerBytes);
      this.fault = isUrl ? REQUEST_FAULTS.urlLength : REQUEST_FAULTS.headerSize;
      return piece.length;
    }
    const method = isFirst ? METHOD.exec(piece.toString("latin1", 0, 25))?.[0] : undefined;
    if (method !== undefined && !KNOWN_METHODS.has(method)) {
      this.#method = method;
      this.#parse(Buffer.concat([Buffer.from(SUBSTITUTE_METHOD), piece.subarray(method.length)]));
    } else {
      this.#parse(piece);
    }
    if (this.#shim.message) this.#takeHead(this.#shim.message);
    return piece.length;
  }

  #takeHead(message: IncomingMessage): void {
    const headers = Fields.fromRaw(message.rawHeaders);
    const version = message.httpVersion === "1.0" ? "1.0" : "1.1";
    this.head = { lane: "general", method: this.#method ?? message.method!, target: message.url!, version, headers };
    this.bodyLength = headers.has("transfer-encoding") ? undefined : Number(headers.get("content-length") ?? 0);
    this.fault ??= headFault(message, headers, this.#limits);
  }

  /** As {@link feedHead}, once there is a head. The content goes to `body`. */
  feedBody(bytes: Buffer, body: RequestBody): number {
    const end = this.bodyLength === undefined ? nextPossibleEnd(bytes) : this.bodyLength - this.#bodyBytes;
    const piece = bytes.subarray(0, end);
    this.#parse(piece);
    const message = this.#shim.message!;
    this.#framingBytes = message.readableLength > 0 ? 0 : this.#framingBytes + piece.length;
    if (this.#framingBytes > this.#limits.headerBytes) this.fault ??= REQUEST_FAULTS.headerSize;
    while (message.readableLength > 0) {
      const content = message.read() as Buffer;
      this.#bodyBytes += content.length;
      this.fault ??= body.receive(content);
    }
    return piece.length;
  }
}
