import type { Clock } from "../../runtime/clock.ts";
import type { OriginDial } from "../dial.ts";
import { UpstreamFailure } from "../failure.ts";
import type { ResolvedAddresses } from "../resolver.ts";
import type { HttpBackendSettings } from "../settings.ts";
import { OriginConnection } from "./connection.ts";

/** What a request needs of a connection. */
interface ConnectionRequest {
  /** The longest that a reused connection may have been idle. Below zero, the connection must be new. */
  maxIdleMs: number;
  /** The PROXY header to write first on a new connection. */
  preamble?: Buffer;
  signal?: AbortSignal;
}

interface Waiter {
  wanted: ConnectionRequest;
  settle(result: OriginConnection | Promise<OriginConnection>): void;
}

/**
 * The connections to one origin: a cap on their number, a bounded queue for them, and the idle ones. undici's own Pool
 * bounds no queue, and cannot say whether a request met a reused connection or give one a connection of its own.
 */
export class ConnectionPool {
  readonly #settings: HttpBackendSettings;
  readonly #dial: OriginDial;
  readonly #addresses: ResolvedAddresses;
  readonly #clock: Clock;
  readonly #open = new Set<OriginConnection>();
  readonly #dialling = new Set<AbortController>();
  /** The most recently used is last, so that those which are not needed time out. */
  readonly #idle: OriginConnection[] = [];
  readonly #queue = new Set<Waiter>();
  #drained: PromiseWithResolvers<void> | undefined;
  #aborted = false;

  constructor(settings: HttpBackendSettings, dial: OriginDial, addresses: ResolvedAddresses, clock: Clock) {
    this.#settings = settings;
    this.#dial = dial;
    this.#addresses = addresses;
    this.#clock = clock;
  }

  load(): { active: number; idle: number; queued: number } {
    const idle = this.#idle.length;
    return { active: this.#open.size + this.#dialling.size - idle, idle, queued: this.#queue.size };
  }

  /** Fails with an UpstreamFailure. The caller must {@link release} the connection or destroy its socket. */
  acquire(wanted: ConnectionRequest): OriginConnection | Promise<OriginConnection> {
    if (this.#aborted) throw new UpstreamFailure("shutting-down");
    if (wanted.signal?.aborted) throw new UpstreamFailure("client-left");
    this.#addresses.refresh();
    return this.#take(wanted) ?? this.#wait(wanted);
  }

  release(connection: OriginConnection): void {
    if (!this.#open.has(connection)) return;
    if (this.#drained) return this.#drop(connection);
    connection.idleSinceMs = this.#clock.steadyMs();
    this.#idle.push(connection);
    this.#serveQueue();
  }

  /** Keeps no connection idle from now on. Resolves when none is left. */
  retire(): Promise<void> {
    this.#drained ??= Promise.withResolvers();
    for (const connection of this.#idle.splice(0)) this.#drop(connection);
    this.#serveQueue();
    return this.#drained.promise;
  }

  abort(): void {
    this.#aborted = true;
    for (const waiter of this.#queue) waiter.settle(Promise.reject(new UpstreamFailure("shutting-down")));
    for (const dialling of this.#dialling) dialling.abort();
    for (const { socket } of this.#open) socket.destroy(new UpstreamFailure("shutting-down", "sent"));
  }

  #take(wanted: ConnectionRequest): OriginConnection | Promise<OriginConnection> | undefined {
    for (let newest = this.#idle.at(-1); newest; newest = this.#idle.at(-1)) {
      if (newest.socket.destroyed || newest.version !== this.#addresses.version) this.#drop(newest);
      else if (this.#clock.steadyMs() - newest.idleSinceMs! <= wanted.maxIdleMs) return this.#idle.pop();
      else break;
    }
    if (this.#open.size + this.#dialling.size >= this.#settings.connections.max) {
      if (!this.#idle[0]) return undefined;
      this.#drop(this.#idle[0]);
    }
    return this.#connect(wanted);
  }

  async #connect({ preamble, signal }: ConnectionRequest): Promise<OriginConnection> {
    const dialling = new AbortController();
    const stop = (): void => dialling.abort();
    signal?.addEventListener("abort", stop);
    this.#dialling.add(dialling);
    try {
      const connection = new OriginConnection(await this.#dial(preamble, dialling.signal), this.#addresses.version);
      this.#open.add(connection);
      connection.socket.once("close", () => {
        this.#drop(connection);
        this.#serveQueue();
      });
      if (this.#aborted) connection.socket.destroy();
      return connection;
    } catch (error) {
      throw this.#aborted ? new UpstreamFailure("shutting-down") : error;
    } finally {
      signal?.removeEventListener("abort", stop);
      this.#dialling.delete(dialling);
      this.#serveQueue();
    }
  }

  #wait(wanted: ConnectionRequest): Promise<OriginConnection> {
    const { connections, timeouts } = this.#settings;
    const busy = (detail: string): UpstreamFailure =>
      new UpstreamFailure("origin-busy", "unsent", `all ${connections.max} connections are in use, and ${detail}`);
    if (this.#queue.size >= connections.queue) throw busy("the queue is full");
    return new Promise((resolve) => {
      const leave = (): void => waiter.settle(Promise.reject(new UpstreamFailure("client-left")));
      const timer = setTimeout(() => waiter.settle(Promise.reject(busy("none came free in time"))), timeouts.queueMs);
      const waiter: Waiter = {
        wanted,
        settle: (result) => {
          clearTimeout(timer);
          wanted.signal?.removeEventListener("abort", leave);
          this.#queue.delete(waiter);
          resolve(result);
        },
      };
      wanted.signal?.addEventListener("abort", leave);
      this.#queue.add(waiter);
    });
  }

  #serveQueue(): void {
    for (const waiter of this.#queue) {
      const taken = this.#take(waiter.wanted);
      if (!taken) return;
      waiter.settle(taken);
    }
    if (this.#drained && this.#open.size + this.#dialling.size === 0) this.#drained.resolve();
  }

  #drop(connection: OriginConnection): void {
    connection.socket.destroy();
    this.#open.delete(connection);
    const index = this.#idle.lastIndexOf(connection);
    if (index >= 0) this.#idle.splice(index, 1);
  }
}
