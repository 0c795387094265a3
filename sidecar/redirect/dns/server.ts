import type { Bundle, RedirectorConfig } from "../../../crds/rendered.ts";
import { formatEndpoint } from "../../http/address.ts";
import type { Component, Context, Current, PreparedChange } from "../../runtime/component.ts";
import type { Steering } from "../steer/steering.ts";
import { ResponseRateLimit } from "./rate-limit.ts";
import { DnsCounts, DnsResponder } from "./responder.ts";
import { listenTcp } from "./tcp.ts";
import { listenUdp, type Respond } from "./udp.ts";
import { Zone } from "./zone.ts";

interface Listener {
  /** The port that was asked for, which may be 0. */
  wanted: number;
  endpoint: string;
  close(): Promise<void>;
}

const FREE_PORT_TRIES = 20;

/** Binds one port for both TCP and UDP. */
async function listen(host: string | undefined, wanted: number, respond: Respond): Promise<Listener> {
  for (let tries = 1; ; tries++) {
    const tcp = await listenTcp(host, wanted, respond);
    const { address, port } = tcp.address;
    try {
      const udp = await listenUdp(address, port, respond);
      const close = async (): Promise<void> => {
        await Promise.all([udp[Symbol.asyncDispose](), tcp.close()]);
      };
      return { wanted, endpoint: formatEndpoint(address, port), close };
    } catch (error) {
      await tcp.close();
      if (wanted !== 0 || tries === FREE_PORT_TRIES) throw error;
    }
  }
}

export class DnsServer implements Component<RedirectorConfig> {
  readonly counts = new DnsCounts();
  readonly #context: Context;
  readonly #steering: Current<Steering>;
  #listener: Listener | undefined;
  #responder: DnsResponder | undefined;
  #closing: Promise<unknown> = Promise.resolve();

  constructor(context: Context, steering: Current<Steering>) {
    this.#context = context;
    this.#steering = steering;
  }

  get endpoint(): string | undefined {
    return this.#listener?.endpoint;
  }

  async #listenerFor(declared: number): Promise<Listener> {
    const { host } = this.#context;
    const port = host.portFor("dns", declared);
    if (this.#listener?.wanted === port) return this.#listener;
    if (this.#listener?.endpoint.endsWith(`:${port}`)) return Object.assign(this.#listener, { wanted: port });
    try {
      return await listen(host.bindAddress, port, (packet, source, isUdp) =>
        this.#responder?.respond(packet, source, isUdp),
      );
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      throw new Error(`spec.dns.port is ${port}, which cannot be bound (${code}); free it or choose another`, {
        cause: error,
      });
    }
  }

  async prepare({ config }: Bundle<RedirectorConfig>): Promise<PreparedChange> {
    const { hosts, dns } = config.redirector;
    if (!dns) return { commit: () => this.#switchTo(undefined, undefined) };
    const { clock, log } = this.#context;
    const zone = new Zone(hosts, dns, config.serial);
    const rateLimit = dns.rateLimit.responsesPerSecond > 0 ? new ResponseRateLimit(dns.rateLimit) : undefined;
    const responder = new DnsResponder({ zone, rateLimit, clock, counts: this.counts, steering: this.#steering });
    const listener = await this.#listenerFor(dns.port);
    return {
      commit: () => {
        this.#switchTo(listener, responder);
        for (const nameserver of zone.lameServers) {
          log.warn({ nameserver }, "a name server is in the zone but has no address there; add one to dns.records");
        }
      },
      abandon: () => this.#retire(listener === this.#listener ? undefined : listener),
    };
  }

  #retire(listener: Listener | undefined): void {
    this.#closing = Promise.all([this.#closing, listener?.close()]);
  }

  #switchTo(listener: Listener | undefined, responder: DnsResponder | undefined): void {
    if (listener !== this.#listener) this.#retire(this.#listener);
    this.#listener = listener;
    this.#responder = responder;
  }

  async close(): Promise<void> {
    this.#switchTo(undefined, undefined);
    await this.#closing;
  }
}
