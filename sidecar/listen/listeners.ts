import { once } from "node:events";
import { type AddressInfo, createServer, type Server, type Socket } from "node:net";
import { setImmediate as nextTurn } from "node:timers/promises";
import type { ListenerSettings } from "../../crds/site/listeners.ts";
import { formatEndpoint } from "../http/address.ts";
import type { Context, PreparedChange } from "../runtime/component.ts";
import type { Acceptor } from "./acceptor.ts";
import type { ClientConnections } from "./connections.ts";
import type { HttpServerStatus } from "./metrics.ts";

/** The kernel lowers it to its own maximum. */
const BACKLOG = 65_535;
/** Node takes one connection a turn from each queue. */
const MAX_ACCEPT_TURNS = 1024;

interface Listener {
  name: string;
  /** As declared. */
  port: number;
  readonly bound: AddressInfo;
  readonly server: Server;
  /** Undefined until its configuration is committed. */
  acceptor: Acceptor | undefined;
}

export interface ListenerSpec {
  settings: ListenerSettings;
  field: string;
  acceptor: Acceptor;
}

const BIND_REMEDIES: Record<string, string> = {
  EADDRINUSE: "is in use; choose another or stop what holds it",
  EACCES: "needs privileges; choose one from 1024 up, and publish it with servicePort",
};

/** The ports that a replica listens on. A port that stays through a change is never closed. */
export class Listeners {
  readonly #context: Context;
  readonly #connections: Pick<ClientConnections, "add" | "drain">;
  /** The listeners, by port; or by name and declared port where the host picks any free one. */
  #current = new Map<string, Listener>();
  /** Clients that came before their listener was ready. */
  #early: [Listener, Socket][] = [];
  #taken = 0;
  #state: "bound" | "open" | "closed" = "bound";

  constructor(context: Context, connections: Pick<ClientConnections, "add" | "drain">) {
    this.#context = context;
    this.#connections = connections;
  }

  get all(): Listener[] {
    return [...this.#current.values()];
  }

  addresses(): Record<string, string> {
    return Object.fromEntries(this.all.map(({ name, bound }) => [name, formatEndpoint(bound.address, bound.port)]));
  }

  certificates(): HttpServerStatus["certificates"] {
    return this.all.flatMap(({ name, acceptor }) =>
      (acceptor?.certificates ?? []).map(({ secretName, x509 }) => ({
        listener: name,
        secret: secretName,
        expiresAt: x509.validToDate.toISOString(),
      })),
    );
  }

  async prepare(specs: ListenerSpec[]): Promise<PreparedChange> {
    const next = new Map<string, Listener>();
    const abandon = (): void => this.#retire(next, this.#current);
    try {
      for (const { settings, field } of this.#state === "closed" ? [] : specs) {
        const port = this.#context.host.portFor(settings.name, settings.port);
        const id = port === 0 ? `${settings.name}:${settings.port}` : String(port);
        next.set(id, this.#current.get(id) ?? (await this.#bind(settings, port, field)));
      }
    } catch (error) {
      abandon();
      throw error;
    }
    const commit = (): void => {
      if (this.#state === "closed") return abandon();
      [...next.values()].forEach((listener, index) => {
        const { settings, acceptor } = specs[index]!;
        Object.assign(listener, { name: settings.name, port: settings.port, acceptor });
      });
      this.#retire(this.#current, next);
      this.#current = next;
      this.#admitEarly();
    };
    return { commit, abandon };
  }

  open(): void {
    if (this.#state === "bound") this.#state = "open";
    this.#admitEarly();
  }

  /** Accepts the connections that wait in the kernel's queues, which closing would reset. */
  async takeQueued(): Promise<void> {
    await nextTurn();
    for (let [turns, before] = [0, -1]; before !== this.#taken && turns < MAX_ACCEPT_TURNS; turns++) {
      before = this.#taken;
      await nextTurn();
    }
  }

  close(): void {
    this.#state = "closed";
    for (const { server } of this.all) server.close();
    this.#early = [];
  }

  async #bind({ name, port: declared }: ListenerSettings, port: number, field: string): Promise<Listener> {
    const server = createServer({ pauseOnConnect: true, allowHalfOpen: true, noDelay: true });
    try {
      await once(server.listen({ port, host: this.#context.host.bindAddress, backlog: BACKLOG }), "listening");
    } catch (cause) {
      const { code = "", message } = cause as NodeJS.ErrnoException;
      throw new Error(`${field}.port: port ${port} ${BIND_REMEDIES[code] ?? `cannot be bound: ${message}`}`, { cause });
    }
    const listener = { name, port: declared, bound: server.address() as AddressInfo, server, acceptor: undefined };
    server.on("error", (err) => this.#context.log.error({ err, listener: listener.name }, "cannot accept a client"));
    server.on("connection", (tcp) => {
      this.#taken++;
      this.#connections.add(tcp, listener);
      this.#admit(listener, tcp);
    });
    return listener;
  }

  #admit(listener: Listener, tcp: Socket): void {
    if (this.#state === "open" && listener.acceptor) listener.acceptor.accept(tcp);
    else if (listener.server.listening) this.#early.push([listener, tcp]);
    else tcp.destroy();
  }

  #admitEarly(): void {
    for (const [listener, tcp] of this.#early.splice(0)) this.#admit(listener, tcp);
  }

  /** Stops listening on those that are not kept. Their connections are served until the clients leave. */
  #retire(listeners: Map<string, Listener>, kept: Map<string, Listener>): void {
    for (const [id, listener] of listeners) {
      if (kept.has(id)) continue;
      listener.server.close();
      this.#connections.drain(listener);
    }
    this.#admitEarly();
  }
}
