import { createSocket, type Socket } from "node:dgram";
import { once } from "node:events";
import { type Address, formatEndpoint, parseAddress } from "../http/address.ts";
import type { Context, PreparedChange } from "../runtime/component.ts";

/** Gives the reply, if there is to be one. */
export type DatagramHandler = (datagram: Buffer, sender: Address) => Promise<Buffer | undefined>;

/** With no address it binds all of them, IPv6 too where there is any. */
async function bind(port: number, address: string | undefined): Promise<Socket> {
  const socket = createSocket(address === undefined || address.includes(":") ? "udp6" : "udp4");
  try {
    await once(socket.bind(port, address), "listening");
    return socket;
  } catch (error) {
    socket.close();
    if (address === undefined && (error as NodeJS.ErrnoException).code === "EAFNOSUPPORT") return bind(port, "0.0.0.0");
    throw error;
  }
}

/** A UDP port that follows the configuration through edits. */
export class UdpPort {
  readonly #context: Context;
  readonly #name: string;
  readonly #respond: DatagramHandler;
  #current: { port: number; socket: Socket } | undefined;

  constructor(context: Context, name: string, respond: DatagramHandler) {
    this.#context = context;
    this.#name = name;
    this.#respond = respond;
  }

  address(): string | undefined {
    const bound = this.#current?.socket.address();
    return bound && formatEndpoint(bound.address, bound.port);
  }

  /** With no port, nothing listens. `field` says where the port stands in the resource. */
  async prepare(port: number | undefined, field: string): Promise<PreparedChange> {
    if (port === this.#current?.port) return { commit() {} };
    const next = port === undefined ? undefined : { port, socket: await this.#bind(port, field) };
    return {
      commit: () => {
        this.close();
        this.#current = next;
        if (next) this.#serve(next.socket);
      },
      abandon: () => void next?.socket.close(),
    };
  }

  close(): void {
    this.#current?.socket.close();
    this.#current = undefined;
  }

  async #bind(declared: number, field: string): Promise<Socket> {
    const { host, log } = this.#context;
    const port = host.portFor(this.#name, declared);
    const socket = await bind(port, host.bindAddress).catch((cause: Error) => {
      throw new Error(`${field}: cannot listen on UDP port ${port} (${cause.message}); choose another`, { cause });
    });
    return socket.on("error", (err) => log.warn({ err, listener: this.#name }, "a UDP socket failed"));
  }

  #serve(socket: Socket): void {
    socket.on("message", async (datagram, { address, port }) => {
      try {
        const reply = await this.#respond(datagram, parseAddress(address)!);
        if (reply) socket.send(reply, port, address);
      } catch (err) {
        this.#context.log.warn({ err, listener: this.#name }, "a datagram was not answered");
      }
    });
  }
}
