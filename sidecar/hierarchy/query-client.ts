import { randomInt } from "node:crypto";
import { createSocket, type RemoteInfo, type Socket } from "node:dgram";
import type { Logger } from "pino";
import { parseAddress } from "../http/address.ts";
import type { HierarchyMetrics } from "./metrics.ts";
import type { Neighbour } from "./neighbour.ts";
import { type CacheQuery, QUERY_PROTOCOLS } from "./protocols.ts";

/** Squid reads no longer URL, and a datagram of this size still arrives. */
const MAX_QUERY_BYTES = 8000;
const MAX_PENDING = 16_384;

export interface QueryTimeouts {
  timeoutMs: number;
  /** How many queries in a row a neighbour may leave unanswered before nobody waits for it. */
  failures: number;
}

interface Pending {
  neighbour: Neighbour;
  /** Undefined until its name is resolved. */
  address?: string;
  settle(result: "hit" | "miss" | "silent"): void;
}

/** Asks neighbours over UDP. It sends from ports of its own, so that a reply comes back to the replica that asked. */
export class QueryClient {
  readonly #log: Logger;
  readonly #meter: HierarchyMetrics;
  readonly #sockets = new Map<4 | 6, Socket>();
  readonly #pending = new Map<number, Pending>();
  #isClosed = false;

  constructor(log: Logger, meter: HierarchyMetrics) {
    this.#log = log;
    this.#meter = meter;
  }

  /** The first that says that it has a copy. A silent one is still asked, so that its return is noticed. */
  firstHolder(neighbours: Neighbour[], query: CacheQuery, patience: QueryTimeouts): Promise<Neighbour | undefined> {
    const bytes = query.url.length + (query.headers?.text.length ?? 0);
    if (this.#isClosed || bytes > MAX_QUERY_BYTES || this.#pending.size >= MAX_PENDING)
      return Promise.resolve(undefined);
    const { promise, resolve } = Promise.withResolvers<Neighbour | undefined>();
    const awaited = neighbours.flatMap((neighbour) => {
      const isAwaited = neighbour.origin.unanswered < patience.failures;
      const answered = this.#ask(neighbour, query, patience).then((isHit) => isHit && resolve(neighbour));
      return isAwaited ? [answered] : [];
    });
    void Promise.all(awaited).then(() => resolve(undefined));
    return promise;
  }

  close(): void {
    this.#isClosed = true;
    for (const pending of this.#pending.values()) pending.settle("miss");
    for (const socket of this.#sockets.values()) socket.close();
    this.#sockets.clear();
  }

  #ask(neighbour: Neighbour, query: CacheQuery, { timeoutMs, failures }: QueryTimeouts): Promise<boolean> {
    const { name, origin: line } = neighbour;
    let id: number;
    do id = randomInt(1, 2 ** 31);
    while (this.#pending.has(id));
    return new Promise((resolve) => {
      const pending: Pending = {
        neighbour,
        settle: (result) => {
          clearTimeout(timer);
          this.#pending.delete(id);
          this.#meter.queried(name, result);
          const wasSilent = line.unanswered >= failures;
          line.unanswered = result === "silent" ? line.unanswered + 1 : 0;
          if (wasSilent && result !== "silent")
            this.#log.info({ neighbour: name }, "a neighbour answers queries again");
          if (line.unanswered === failures) this.#log.warn({ neighbour: name }, "a neighbour answers no queries");
          resolve(result === "hit");
        },
      };
      const timer = setTimeout(pending.settle, timeoutMs, "silent");
      this.#pending.set(id, pending);
      // A query that cannot be sent counts as unanswered.
      this.#send(id, pending, query).catch((err: unknown) =>
        this.#log.debug({ neighbour: name, err }, "a query failed"),
      );
    });
  }

  async #send(id: number, pending: Pending, query: CacheQuery): Promise<void> {
    const { origin: line, query: where } = pending.neighbour;
    const { family, text } = parseAddress((await line.addresses.next())[0]!)!;
    if (this.#pending.get(id) !== pending) return;
    pending.address = text;
    this.#socketFor(family).send(QUERY_PROTOCOLS[where!.protocol].writeQuery(id, query), where!.port, text);
  }

  #socketFor(family: 4 | 6): Socket {
    let socket = this.#sockets.get(family);
    if (socket) return socket;
    socket = createSocket(`udp${family}`, (datagram, sender) => this.#receive(datagram, sender));
    this.#sockets.set(family, socket);
    return socket.on("error", (err) => this.#log.debug({ err }, "a query failed"));
  }

  #receive(datagram: Buffer, sender: RemoteInfo): void {
    for (const [name, protocol] of Object.entries(QUERY_PROTOCOLS)) {
      const reply = protocol.readReply(datagram);
      const pending = reply && this.#pending.get(reply.id);
      const where = pending?.neighbour.query;
      if (where?.protocol !== name || where.port !== sender.port) continue;
      if (pending!.address === parseAddress(sender.address)?.text) pending!.settle(reply!.isHit ? "hit" : "miss");
    }
  }
}
