import { EventEmitter } from "node:events";
import { request } from "node:http";
import type { Socket } from "node:net";
import { createInterface } from "node:readline";
import type { Context } from "../../runtime/component.ts";
import {
  decodeEnvelope,
  decodeSyncRequest,
  decodeSyncResponse,
  encodeEnvelope,
  encodeSyncRequest,
  encodeSyncResponse,
  type WireEnvelope,
  type WireSyncRequest,
  type WireSyncResponse,
} from "./codec.ts";
import type { Envelope, SyncRequest, SyncResponse } from "./messages.ts";

/** Opens an authenticated connection to the peer listener at `host:port`. */
export type PeerDial = (address: string) => Socket;

/** Every path on the peer listener starts with this. A release that changes the protocol serves the old one too. */
export const PEER_PROTOCOL = "v1";
export const SYNC_PATH = `/${PEER_PROTOCOL}/purges`;
const UPGRADE = "spindrift-purges";
/** A connection with no response for this long may have lost its route, and is dialled again. */
const REDIAL_MS = 5000;
const IDLE_MS = 30_000;
const GOODBYE_MS = 1000;
/** Beyond these limits messages are dropped, which the protocol allows. */
const MAX_QUEUED = 8;
const MAX_UNSENT_BYTES = 2 ** 20;

/** One line from the replica that dialled: a request, or an envelope to pass on, which gets no response. */
type RequestLine = WireSyncRequest | { relay: WireEnvelope; via: string };

interface TransportEvents {
  response: [SyncResponse];
  /** Another replica of the pool has passed on a message to or from another site. */
  relay: [envelope: Envelope, via: string];
  /** A connection that had been working has closed. */
  disconnect: [address: string];
}

interface Connection {
  socket: Socket;
  /** Messages that wait for the upgrade. Undefined after it. */
  queue: RequestLine[] | undefined;
  onRefused?: () => void;
  unansweredSinceMs: number | undefined;
  hasResponded: boolean;
}

/** Carries the sync messages as lines of JSON, over one long-lived connection to each other replica. */
export class SyncTransport extends EventEmitter<TransportEvents> {
  /** Why each address could not be reached at the last attempt, for the status. */
  readonly errors = new Map<string, string>();
  readonly #connections = new Map<string, Connection>();
  readonly #dial: PeerDial;
  readonly #context: Context;
  #isClosed = false;

  constructor(context: Context, dial: PeerDial) {
    super();
    this.#context = context;
    this.#dial = dial;
  }

  send(address: string, request: SyncRequest, onRefused: () => void): void {
    const connection = this.#write(address, encodeSyncRequest(request));
    connection.onRefused = onRefused;
    connection.unansweredSinceMs ??= performance.now();
  }

  relay(address: string, envelope: Envelope): void {
    if (!this.#isClosed) this.#write(address, { relay: encodeEnvelope(envelope), via: this.#context.host.replica });
  }

  /** Serves a connection that another replica has dialled. */
  accept(socket: Socket, handle: (request: SyncRequest) => SyncResponse | undefined): void {
    socket.write(`HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: ${UPGRADE}\r\n\r\n`);
    this.#read<RequestLine>(socket, (message) => {
      if ("relay" in message) return void this.emit("relay", decodeEnvelope(message.relay), message.via);
      const response = handle(decodeSyncRequest(message));
      if (response) writeLine(socket, encodeSyncResponse(response));
    });
  }

  /** Gives the last messages a moment to arrive. */
  async close(): Promise<void> {
    this.#isClosed = true;
    const closings = Array.from(this.#connections.values(), async ({ socket, queue }) => {
      if (socket.destroyed) return;
      const deadline = setTimeout(() => socket.destroy(), GOODBYE_MS);
      if (!queue) socket.end();
      await new Promise((resolve) => socket.once("close", resolve));
      clearTimeout(deadline);
    });
    await Promise.all(closings);
  }

  #write(address: string, message: RequestLine): Connection {
    let connection = this.#connections.get(address);
    if (performance.now() - (connection?.unansweredSinceMs ?? Infinity) > REDIAL_MS) connection!.socket.destroy();
    if (!connection || connection.socket.destroyed) connection = this.#open(address);
    if (!connection.queue) writeLine(connection.socket, message);
    else if (connection.queue.push(message) > MAX_QUEUED) connection.queue.shift();
    return connection;
  }

  #open(address: string): Connection {
    const socket = this.#dial(address);
    const connection: Connection = { socket, queue: [], unansweredSinceMs: undefined, hasResponded: false };
    this.#connections.set(address, connection);
    socket.once("close", () => {
      if (this.#connections.get(address) === connection) this.#connections.delete(address);
      if (connection.hasResponded) this.emit("disconnect", address);
    });
    request({ path: SYNC_PATH, headers: { connection: "Upgrade", upgrade: UPGRADE }, createConnection: () => socket })
      .on("error", (error: NodeJS.ErrnoException) => {
        socket.destroy();
        this.errors.set(address, error.code ?? error.message);
        if (error.code === "ECONNREFUSED") connection.onRefused?.();
      })
      .on("response", () => {
        socket.destroy();
        this.errors.set(address, `it does not speak protocol ${PEER_PROTOCOL}`);
      })
      .on("upgrade", () => {
        this.errors.delete(address);
        this.#read<WireSyncResponse>(socket, (response) => {
          Object.assign(connection, { unansweredSinceMs: undefined, hasResponded: true });
          this.emit("response", decodeSyncResponse(response));
        });
        for (const message of connection.queue!) writeLine(socket, message);
        connection.queue = undefined;
        if (this.#isClosed) socket.end();
      })
      .end();
    return connection;
  }

  #read<Message>(socket: Socket, onMessage: (message: Message) => void): void {
    socket.on("error", () => socket.destroy()).on("end", () => socket.end());
    socket.setNoDelay(true).setTimeout(IDLE_MS, () => socket.destroy());
    createInterface({ input: socket, terminal: false })
      .on("error", () => socket.destroy())
      .on("line", (line) => {
        try {
          onMessage(JSON.parse(line) as Message);
        } catch (error) {
          // A connection that ends in the middle of a line yields half a message, which is not worth a warning.
          if (socket.readable) this.#context.log.warn({ err: error }, "a peer sent a message that makes no sense");
          socket.destroy();
        }
      });
  }
}

function writeLine(socket: Socket, message: RequestLine | WireSyncResponse): void {
  if (socket.writable && socket.writableLength < MAX_UNSENT_BYTES) socket.write(`${JSON.stringify(message)}\n`);
}
