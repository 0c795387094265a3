import { Agent, type IncomingMessage, request } from "node:http";
import { buffer } from "node:stream/consumers";
import type { PeerDial } from "../purge/sync/transport.ts";
import { MAX_HEAD_BYTES } from "./peer-tls.ts";
import { KEEPALIVE_MS } from "./wire.ts";

/** A body up to this size is awaited whole, so that a peer that dies within it costs no client an error. */
const WHOLE_BYTES = 64 * 1024;

export interface PeerReply {
  status: number;
  headers: IncomingMessage["headers"];
  body: Buffer | IncomingMessage;
}

export interface PeerPost {
  path: string;
  type: string;
  body: Buffer[];
  /** Gives up after this long with no sign of life. */
  patienceMs: number;
}

/** Requests to other replicas. */
export class PeerClient {
  readonly #agent = new Agent({ keepAlive: true, maxFreeSockets: 32, timeout: 30_000 });

  constructor(dial: PeerDial) {
    this.#agent.createConnection = (options) => dial(options.host!);
  }

  post(address: string, { path, type, body, patienceMs }: PeerPost): Promise<PeerReply> {
    const length = body.reduce((bytes, piece) => bytes + piece.length, 0);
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
    const watch = setInterval(() => {
      if (++silentTicks * KEEPALIVE_MS >= patienceMs) call.destroy(new Error("the peer is silent"));
    }, KEEPALIVE_MS);
    const replied = new Promise<PeerReply>((resolve, reject) => {
      call.on("error", reject).on("information", () => (silentTicks = 0));
      call.on("response", (response) => {
        silentTicks = 0;
        const head = { status: response.statusCode!, headers: response.headers };
        if (head.status === 200 && !(Number(head.headers["content-length"]) <= WHOLE_BYTES)) {
          return resolve({ ...head, body: response });
        }
        buffer(response).then((whole) => resolve({ ...head, body: whole }), reject);
      });
    });
    call.cork();
    for (const piece of body) call.write(piece);
    call.end();
    return replied.finally(() => clearInterval(watch));
  }

  close(): void {
    this.#agent.destroy();
  }
}
