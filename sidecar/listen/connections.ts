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

const LONGEST_SWEEP_MS = 1000;
const SHORTEST_SWEEP_MS = 10;
/** A client that was busy a moment ago may have its next request on the way, which closing would fail. */
const LAST_CALL_MS = 1000;
/** Telling a client that it is refused holds a socket too. Beyond so many, it is closed with no word. */
const MOST_BEING_REFUSED = 256;

interface Tracked {
  listener: ConnectionInfo["listener"];
  /** Undefined until the PROXY header and the handshake are through. */
  connection: ClientConnection | undefined;
  dismissed: boolean;
  /** The cap that it is over. */
  over: "connections" | "connections-per-client" | undefined;
  /** The network that it counts against. */
  client: number | string | undefined;
}

/** Every client connection of a replica, from its first byte to its last. */
export class ClientConnections {
  readonly #reception: ListenerContext;
  readonly #all = new Map<Socket, Tracked>();
  readonly #byClient = new Map<number | string, number>();
  #beingRefused = 0;
  #sweep: NodeJS.Timeout | undefined;
  #draining = false;
  #onEmpty: (() => void)[] = [];

  constructor(reception: ListenerContext) {
    this.#reception = reception;
  }

  get size(): number {
    return this.#all.size;
  }

  /** The new limits hold for the open connections too, but none is closed for being over a cap. */
  limit(limits: ListenerLimits): void {
    this.#reception.limits = limits;
    clearTimeout(this.#sweep);
    this.#sweepSoon();
  }

  add(tcp: Socket, listener: ConnectionInfo["listener"]): void {
    const tracked: Tracked = {
      listener,
      connection: undefined,
      dismissed: this.#draining,
      over: undefined,
      client: undefined,
    };
    const isFull = this.#all.size - this.#beingRefused >= this.#reception.limits.connections;
    this.#all.set(tcp, tracked);
    if (!this.#sweep) this.#sweepSoon();
    tcp.on("close", () => this.#forget(tcp, tracked));
    if (isFull) this.#turnAway(tcp, tracked, "connections");
  }

  /** Counts a connection against its true client. A refusal is not worth a TLS handshake, so there it only closes. */
  admit(tcp: Socket, { client }: ConnectionEnds, isProxy: boolean, secure: boolean): boolean {
    const tracked = this.#all.get(tcp);
    if (!tracked) return false;
    const most = this.#reception.limits.connectionsPerClient;
    if (most !== undefined && !isProxy && !tracked.over) {
      const network = networkOf(client, 64);
      const held = this.#byClient.get(network) ?? 0;
      if (held >= most) this.#turnAway(tcp, tracked, "connections-per-client");
      else this.#byClient.set((tracked.client = network), held + 1);
    }
    if (tracked.over && secure) tcp.destroy();
    return !tcp.destroyed;
  }

  /** Begins HTTP. */
  serve(accepted: AcceptedConnection, offersHttp2: boolean): void {
    const { socket, tcp, secure, ends } = accepted;
    const tracked = this.#all.get(tcp);
    if (!tracked) return;
    const link = { listener: tracked.listener, secure, ends };
    const track = (connection: ClientConnection): void => {
      tracked.connection = connection;
      if (tracked.dismissed) connection.dismiss();
    };
    const speakHttp2 = (): void => track(new Http2Connection(accepted, link, this.#reception));
    if (!tracked.over) this.#reception.counts.accepted++;
    if (secure && (socket as TLSSocket).alpnProtocol === "h2") return speakHttp2();

    const connection = new Http1Connection(accepted, link, this.#reception);
    track(connection);
    if (!secure) connection.reader.readInPlace();
    if (offersHttp2 && !secure) connection.offerHttp2(speakHttp2);
    if (tracked.over)
      connection.reader.refuse(
        tracked.over === "connections" ? REQUEST_FAULTS.connections : REQUEST_FAULTS.connectionsPerClient,
      );
    socket.resume();
  }

  /** Asks the clients of one listener to go elsewhere; or all clients, those yet to come included. */
  dismiss(listener?: ConnectionInfo["listener"]): void {
    if (!listener) this.#draining = true;
    for (const tracked of this.#all.values()) {
      if (listener && tracked.listener !== listener) continue;
      tracked.dismissed = true;
      tracked.connection?.dismiss();
    }
  }

  /** Lets the requests in flight finish, for no longer than `timeoutMs`. */
  async close(timeoutMs: number): Promise<void> {
    const { limits } = this.#reception;
    this.dismiss();
    this.limit({ ...limits, idleMs: Math.min(limits.idleMs, LAST_CALL_MS) });
    const lastCall = setTimeout(() => {
      for (const [tcp, { connection }] of this.#all) if (!connection) tcp.destroy();
    }, LAST_CALL_MS);
    const deadline = setTimeout(() => {
      for (const [tcp, { connection }] of this.#all) {
        if (connection) connection.cut();
        else tcp.destroy();
      }
    }, timeoutMs);
    if (this.#all.size > 0) await new Promise<void>((resolve) => this.#onEmpty.push(resolve));
    clearTimeout(lastCall);
    clearTimeout(deadline);
    clearTimeout(this.#sweep);
    this.#sweep = undefined;
  }

  #turnAway(tcp: Socket, tracked: Tracked, cap: NonNullable<Tracked["over"]>): void {
    tracked.over = cap;
    this.#reception.counts.refuse(cap);
    if (++this.#beingRefused > MOST_BEING_REFUSED) tcp.destroy();
  }

  #forget(tcp: Socket, { over, client }: Tracked): void {
    this.#all.delete(tcp);
    if (over) this.#beingRefused--;
    if (client !== undefined) {
      const held = this.#byClient.get(client)! - 1;
      if (held > 0) this.#byClient.set(client, held);
      else this.#byClient.delete(client);
    }
    if (this.#all.size === 0) for (const resolve of this.#onEmpty.splice(0)) resolve();
  }

  /** Time is counted in sweeps, so that a stall of this process is not held against its clients. */
  #sweepSoon(): void {
    const { headerMs, bodyMs, sendMs, idleMs } = this.#reception.limits;
    const fineEnoughMs = Math.min(headerMs, bodyMs, sendMs, idleMs) / 4;
    const stepMs = Math.max(SHORTEST_SWEEP_MS, Math.min(LONGEST_SWEEP_MS, fineEnoughMs));
    this.#sweep = setTimeout(() => {
      this.#sweep = undefined;
      for (const [tcp, { connection }] of this.#all) if (!tcp.destroyed) connection?.tick(stepMs);
      if (this.#all.size > 0) this.#sweepSoon();
    }, stepMs).unref();
  }
}
