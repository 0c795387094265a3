import { request } from "node:http";
import type { Socket } from "node:net";
import { createInterface } from "node:readline";
import type { Logger } from "pino";
import type { SyncRequest, SyncResponse } from "./messages.ts";
import type { PurgeSync } from "./sync.ts";

/** Opens an authenticated connection to the peer listener at `host:port`. */
export type PeerDial = (address: string) => Socket;

/** Every path on the peer listener starts with this. A release that changes the protocol serves the old one too. */
export const PEER_PROTOCOL = "v1";
export const SYNC_PATH = `/${PEER_PROTOCOL}/purges`;
const UPGRADE = "spindrift-purges";
/** A link that has answered nothing for this long may have lost its route, and is dialled again. */
const REDIAL_MS = 5000;
const IDLE_MS = 30_000;
const GOODBYE_MS = 1000;
/** Past these, messages are dropped, which the exchange allows. */
const MAX_QUEUED = 8;
const MAX_UNSENT_BYTES = 2 ** 20;

/** A message to or from another site, which one replica carries for another. It has no answer. */
interface Relayed {
  relay: unknown;
  via: string;
}

interface Link {
  socket: Socket;
  /** Messages that wait for the upgrade. Undefined after it. */
  queue: (SyncRequest | Relayed)[] | undefined;
  refused?: () => void;
  unansweredSinceMs: number | undefined;
  hasAnswered: boolean;
}

/** Carries the exchange's messages as lines of JSON, over one lasting connection to each other replica. */
export class SyncTransport {
  readonly #links = new Map<string, Link>();
  readonly #dial: PeerDial;
  readonly #exchange: () => PurgeSync;
  readonly #log: Logger;
  #isClosed = false;
  /** The last reason that each address could not be reached, for the status. */
  readonly faults = new Map<string, string>();
  onRelay: (message: unknown, via: string) => void = () => {};

  constructor(dial: PeerDial, exchange: () => PurgeSync, log: Logger) {
    this.#dial = dial;
    this.#exchange = exchange;
    this.#log = log;
  }

  send(address: string, ask: SyncRequest, refused: () => void): void {
    const link = this.#post(address, ask);
    link.refused = refused;
    link.unansweredSinceMs ??= performance.now();
  }

  relay(address: string, message: unknown): void {
    if (!this.#isClosed) this.#post(address, { relay: message, via: this.#exchange().self.name });
  }

  /** Takes a connection that another replica has dialled. */
  accept(socket: Socket): void {
    socket.write(`HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: ${UPGRADE}\r\n\r\n`);
    this.#read<SyncRequest | Relayed>(socket, (message) => {
      if ("relay" in message) return this.onRelay(message.relay, message.via);
      const answer = this.#exchange().answer(message);
      if (answer) write(socket, answer);
    });
  }

  /** Gives the last messages a moment to arrive. */
  async close(): Promise<void> {
    this.#isClosed = true;
    const closings = Array.from(this.#links.values(), async ({ socket, queue }) => {
      if (socket.destroyed) return;
      const deadline = setTimeout(() => socket.destroy(), GOODBYE_MS);
      if (!queue) socket.end();
      await new Promise((resolve) => socket.once("close", resolve));
      clearTimeout(deadline);
    });
    await Promise.all(closings);
  }

  #post(address: string, message: SyncRequest | Relayed): Link {
    let link = this.#links.get(address);
    if (performance.now() - (link?.unansweredSinceMs ?? Infinity) > REDIAL_MS) link!.socket.destroy();
    if (!link || link.socket.destroyed) link = this.#open(address);
    if (!link.queue) write(link.socket, message);
    else if (link.queue.push(message) > MAX_QUEUED) link.queue.shift();
    return link;
  }

  #open(address: string): Link {
    const socket = this.#dial(address);
    const link: Link = { socket, queue: [], unansweredSinceMs: undefined, hasAnswered: false };
    this.#links.set(address, link);
    socket.once("close", () => {
      if (this.#links.get(address) === link) this.#links.delete(address);
      // A process that has just died refuses, and the sooner that is seen the less it can have hidden.
      if (link.hasAnswered) this.#exchange().check(address);
    });
    request({ path: SYNC_PATH, headers: { connection: "Upgrade", upgrade: UPGRADE }, createConnection: () => socket })
      .on("error", (error: NodeJS.ErrnoException) => {
        socket.destroy();
        this.faults.set(address, error.code ?? error.message);
        if (error.code === "ECONNREFUSED") link.refused?.();
      })
      .on("response", () => {
        socket.destroy();
        this.faults.set(address, `it does not speak protocol ${PEER_PROTOCOL}`);
      })
      .on("upgrade", () => {
        this.faults.delete(address);
        this.#read<SyncResponse>(socket, (answer) => {
          Object.assign(link, { unansweredSinceMs: undefined, hasAnswered: true });
          this.#exchange().hear(answer);
        });
        for (const message of link.queue!) write(socket, message);
        link.queue = undefined;
        if (this.#isClosed) socket.end();
      })
      .end();
    return link;
  }

  #read<Message>(socket: Socket, take: (message: Message) => void): void {
    socket.on("error", () => socket.destroy()).on("end", () => socket.end());
    socket.setNoDelay(true).setTimeout(IDLE_MS, () => socket.destroy());
    createInterface({ input: socket, terminal: false })
      .on("error", () => socket.destroy())
      .on("line", (line) => {
        try {
          take(JSON.parse(line) as Message);
        } catch (error) {
          // A connection that ends within a line gives half of one.
          if (socket.readable) this.#log.warn({ err: error }, "a peer sent a message that makes no sense");
          socket.destroy();
        }
      });
  }
}

function write(socket: Socket, message: SyncRequest | SyncResponse | Relayed): void {
  if (socket.writable && socket.writableLength < MAX_UNSENT_BYTES) socket.write(`${JSON.stringify(message)}\n`);
}
