import type { Socket } from "node:net";
import type { Clock } from "../clock.ts";
import type { Accepted } from "./acceptor.ts";
import type { Connection, Desk, Link } from "./arrival.ts";
import { Http1Connection } from "./http1-connection.ts";

const LONGEST_SWEEP_MS = 1000;
const SHORTEST_SWEEP_MS = 10;

interface Tracked {
  listener: Link["listener"];
  /** Undefined until the PROXY header and the handshake are through. */
  connection: Connection | undefined;
  dismissed: boolean;
}

/** Every client connection of a replica, from its first byte to its last. */
export class Connections {
  readonly #desk: Desk;
  readonly #clock: Clock;
  readonly #all = new Map<Socket, Tracked>();
  #sweep: NodeJS.Timeout | undefined;
  #draining = false;
  #onEmpty: (() => void)[] = [];

  constructor(desk: Desk, clock: Clock) {
    this.#desk = desk;
    this.#clock = clock;
  }

  get size(): number {
    return this.#all.size;
  }

  add(tcp: Socket, listener: Link["listener"]): void {
    this.#all.set(tcp, { listener, connection: undefined, dismissed: this.#draining });
    if (!this.#sweep) this.#sweepSoon();
    tcp.on("close", () => {
      this.#all.delete(tcp);
      if (this.#all.size === 0) for (const resolve of this.#onEmpty.splice(0)) resolve();
    });
  }

  /** Begins HTTP. */
  serve(accepted: Accepted): void {
    const tracked = this.#all.get(accepted.tcp);
    if (!tracked) return;
    const link = { listener: tracked.listener, secure: accepted.secure, ends: accepted.ends };
    const connection = new Http1Connection(accepted, link, this.#desk, this.#clock);
    tracked.connection = connection;
    if (tracked.dismissed) connection.dismiss();
    accepted.socket.on("data", (bytes: Buffer) => connection.reader.take(bytes, bytes.length)).resume();
  }

  /** Asks the clients of one listener to go elsewhere; or all clients, those yet to come included. */
  dismiss(listener?: Link["listener"]): void {
    if (!listener) this.#draining = true;
    for (const tracked of this.#all.values()) {
      if (listener && tracked.listener !== listener) continue;
      tracked.dismissed = true;
      tracked.connection?.dismiss();
    }
  }

  /** Lets the requests in flight finish, for no longer than `timeoutMs`. */
  async close(timeoutMs: number): Promise<void> {
    for (const [tcp, { connection }] of this.#all) {
      if (connection) connection.closeWhenIdle();
      else tcp.destroy();
    }
    const deadline = setTimeout(() => {
      // A reset, since a response that ends by closing would otherwise look whole.
      for (const tcp of this.#all.keys()) {
        if (tcp.writable) tcp.resetAndDestroy();
        else tcp.destroy();
      }
    }, timeoutMs);
    if (this.#all.size > 0) await new Promise<void>((resolve) => this.#onEmpty.push(resolve));
    clearTimeout(deadline);
    clearTimeout(this.#sweep);
    this.#sweep = undefined;
  }

  /** Time is counted in sweeps, so that a stall of this process is not held against its clients. */
  #sweepSoon(): void {
    const { headerMs, bodyMs, sendMs, idleMs } = this.#desk.limits;
    const fineEnoughMs = Math.min(headerMs, bodyMs, sendMs, idleMs) / 4;
    const stepMs = Math.max(SHORTEST_SWEEP_MS, Math.min(LONGEST_SWEEP_MS, fineEnoughMs));
    this.#sweep = setTimeout(() => {
      this.#sweep = undefined;
      for (const { connection } of this.#all.values()) connection?.tick(stepMs);
      if (this.#all.size > 0) this.#sweepSoon();
    }, stepMs).unref();
  }
}
