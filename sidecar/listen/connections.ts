import type { Socket } from "node:net";
import type { TLSSocket } from "node:tls";
import { networkOf } from "../http/address.ts";
import type { ConnectionInfo } from "../http/raw-request.ts";
import type { ConnectionEnds } from "../http/request.ts";
import type { AcceptedConnection } from "./acceptor.ts";
import { REQUEST_FAULTS } from "./faults.ts";
import type { ClientConnection, ListenerContext } from "./handler.ts";
import { Http1Connection } from "./http1/connection.ts";
import { Http2Connection } from "./http2/connection.ts";
import type { ListenerLimits } from "./limits.ts";

const MAX_SWEEP_MS = 1000;
const MIN_SWEEP_MS = 10;
/** A client that was busy a moment ago may have its next request on the way, which closing would fail. */
const DRAIN_IDLE_MS = 1000;
/** Sending a refusal holds a socket too. Beyond this many at once, a connection is closed with no response. */
const MAX_BEING_REFUSED = 256;

const LIMIT_FAULTS = {
  connections: REQUEST_FAULTS.connections,
  "connections-per-client": REQUEST_FAULTS.connectionsPerClient,
};

interface Tracked {
  listener: ConnectionInfo["listener"];
  /** Undefined until the PROXY header and the handshake are through. */
  connection: ClientConnection | undefined;
  isDraining: boolean;
  /** The limit for which it is being refused. */
  exceededLimit: keyof typeof LIMIT_FAULTS | undefined;
  /** The network that it counts against. */
  client: number | string | undefined;
}

/** Every client connection of a replica, from its first byte to its last. */
export class ClientConnections {
  readonly #context: ListenerContext;
  readonly #all = new Map<Socket, Tracked>();
  readonly #byClient = new Map<number | string, number>();
  #beingRefused = 0;
  #sweep: NodeJS.Timeout | undefined;
  #draining = false;
  #onEmpty: (() => void)[] = [];

  constructor(context: ListenerContext) {
    this.#context = context;
  }

  get size(): number {
    return this.#all.size;
  }

  /** The new limits hold for the open connections too, but none is closed for being over a cap. */
  limit(limits: ListenerLimits): void {
    this.#context.limits = limits;
    clearTimeout(this.#sweep);
    this.#sweepSoon();
  }

  add(tcp: Socket, listener: ConnectionInfo["listener"]): void {
    const tracked: Tracked = {
      listener,
      connection: undefined,
      isDraining: this.#draining,
      exceededLimit: undefined,
      client: undefined,
    };
    const isFull = this.#all.size - this.#beingRefused >= this.#context.limits.connections;
    this.#all.set(tcp, tracked);
    if (!this.#sweep) this.#sweepSoon();
    tcp.on("close", () => this.#forget(tcp, tracked));
    if (isFull) this.#refuse(tcp, tracked, "connections");
  }

  /** Counts a connection against its true client. A refusal is not worth a TLS handshake, so there it only closes. */
  admit(tcp: Socket, { client }: ConnectionEnds, isProxy: boolean, secure: boolean): boolean {
    const tracked = this.#all.get(tcp);
    if (!tracked) return false;
    const limit = this.#context.limits.connectionsPerClient;
    if (limit !== undefined && !isProxy && !tracked.exceededLimit) {
      const network = networkOf(client, 64);
      const count = this.#byClient.get(network) ?? 0;
      if (count >= limit) this.#refuse(tcp, tracked, "connections-per-client");
      else this.#byClient.set((tracked.client = network), count + 1);
    }
    if (tracked.exceededLimit && secure) tcp.destroy();
    return !tcp.destroyed;
  }

  /** Begins HTTP. */
  serve(accepted: AcceptedConnection, offersHttp2: boolean): void {
    const { socket, tcp, secure, ends } = accepted;
    const tracked = this.#all.get(tcp);
    if (!tracked) return;
    const info = { listener: tracked.listener, secure, ends };
    const track = (connection: ClientConnection): void => {
      tracked.connection = connection;
      if (tracked.isDraining) connection.drain();
    };
    const speakHttp2 = (): void => track(new Http2Connection(accepted, info, this.#context));
    if (!tracked.exceededLimit) this.#context.counts.accepted++;
    if (secure && (socket as TLSSocket).alpnProtocol === "h2") return speakHttp2();

    const connection = new Http1Connection(accepted, info, this.#context);
    track(connection);
    if (!secure) connection.reader.readInPlace();
    if (offersHttp2 && !secure) connection.offerHttp2(speakHttp2);
    if (tracked.exceededLimit) connection.reader.refuse(LIMIT_FAULTS[tracked.exceededLimit]);
    socket.resume();
  }

  /** Asks clients to reconnect elsewhere: those of one listener, or else all, including those yet to come. */
  drain(listener?: ConnectionInfo["listener"]): void {
    if (!listener) this.#draining = true;
    for (const tracked of this.#all.values()) {
      if (listener && tracked.listener !== listener) continue;
      tracked.isDraining = true;
      tracked.connection?.drain();
    }
  }

  /** Lets the requests in flight finish, for no longer than `timeoutMs`. */
  async close(timeoutMs: number): Promise<void> {
    const { limits } = this.#context;
    this.drain();
    this.limit({ ...limits, idleMs: Math.min(limits.idleMs, DRAIN_IDLE_MS) });
    const idleTimer = setTimeout(() => {
      for (const [tcp, { connection }] of this.#all) if (!connection) tcp.destroy();
    }, DRAIN_IDLE_MS);
    const deadline = setTimeout(() => {
      for (const [tcp, { connection }] of this.#all) {
        if (connection) connection.abort();
        else tcp.destroy();
      }
    }, timeoutMs);
    if (this.#all.size > 0) await new Promise<void>((resolve) => this.#onEmpty.push(resolve));
    clearTimeout(idleTimer);
    clearTimeout(deadline);
    clearTimeout(this.#sweep);
    this.#sweep = undefined;
  }

  #refuse(tcp: Socket, tracked: Tracked, cap: NonNullable<Tracked["exceededLimit"]>): void {
    tracked.exceededLimit = cap;
    this.#context.counts.refuse(cap);
    if (++this.#beingRefused > MAX_BEING_REFUSED) tcp.destroy();
  }

  #forget(tcp: Socket, { exceededLimit, client }: Tracked): void {
    this.#all.delete(tcp);
    if (exceededLimit) this.#beingRefused--;
    if (client !== undefined) {
      const count = this.#byClient.get(client)! - 1;
      if (count > 0) this.#byClient.set(client, count);
      else this.#byClient.delete(client);
    }
    if (this.#all.size === 0) for (const resolve of this.#onEmpty.splice(0)) resolve();
  }

  /** Time is counted in sweeps, so that a stall of this process is not held against its clients. */
  #sweepSoon(): void {
    const { headerMs, bodyMs, sendMs, idleMs } = this.#context.limits;
    const fineEnoughMs = Math.min(headerMs, bodyMs, sendMs, idleMs) / 4;
    const stepMs = Math.max(MIN_SWEEP_MS, Math.min(MAX_SWEEP_MS, fineEnoughMs));
    this.#sweep = setTimeout(() => {
      this.#sweep = undefined;
      for (const [tcp, { connection }] of this.#all) if (!tcp.destroyed) connection?.tick(stepMs);
      if (this.#all.size > 0) this.#sweepSoon();
    }, stepMs).unref();
  }
}
