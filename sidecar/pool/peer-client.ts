import { Agent, type IncomingMessage, request } from "node:http";
import { buffer } from "node:stream/consumers";
import type { PeerDial } from "../purge/sync/transport.ts";
import { MAX_HEAD_BYTES } from "./peer-tls.ts";
import { KEEPALIVE_MS } from "./wire.ts";

/** A body up to this size is buffered, so that a peer that dies while sending it costs no client an error. */
const MAX_BUFFERED_BYTES = 64 * 1024;

interface PeerReply {
  status: number;
  headers: IncomingMessage["headers"];
  body: Buffer | IncomingMessage;
}

/** The HTTP client for other replicas' peer listeners. */
export class PeerClient {
  readonly #agent = new Agent({ keepAlive: true, maxFreeSockets: 32, timeout: 30_000 });

  constructor(dial: PeerDial) {
    this.#agent.createConnection = (options) => dial(options.host!);
  }

  /** Rejects if the peer shows no sign of life for `idleTimeoutMs`. */
  post(address: string, path: string, body: Buffer[] | { json: unknown }, idleTimeoutMs: number): Promise<PeerReply> {
    const type = "json" in body ? "application/json" : "application/octet-stream";
    const pieces = "json" in body ? [Buffer.from(JSON.stringify(body.json))] : body;
    const length = pieces.reduce((bytes, piece) => bytes + piece.length, 0);
    const headers = { host: "peer", "content-type": type, "content-length": length };
    const call = request({
      agent: this.#agent,
      host: address,
      method: "POST",
      path,
      headers,
      maxHeaderSize: MAX_HEAD_BYTES,
    });
    // Silence is counted in ticks, so that a pause of this process's own is not held against the peer.
    let silentTicks = 0;
    const watchdog = setInterval(() => {
      if (++silentTicks * KEEPALIVE_MS >= idleTimeoutMs) call.destroy(new Error("the peer is silent"));
    }, KEEPALIVE_MS);
    const replied = new Promise<PeerReply>((resolve, reject) => {
      call.on("error", reject).on("information", () => (silentTicks = 0));
      call.on("response", (response) => {
        silentTicks = 0;
        const head = { status: response.statusCode!, headers: response.headers };
        if (head.status === 200 && !(Number(head.headers["content-length"]) <= MAX_BUFFERED_BYTES)) {
          return resolve({ ...head, body: response });
        }
        buffer(response).then((whole) => resolve({ ...head, body: whole }), reject);
      });
    });
    call.cork();
    for (const piece of pieces) call.write(piece);
    call.end();
    return replied.finally(() => clearInterval(watchdog));
  }

  close(): void {
    this.#agent.destroy();
  }
}
