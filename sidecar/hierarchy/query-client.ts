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
  /** After this many unanswered queries in a row, a neighbour's replies are no longer waited for. */
  failures: number;
}

interface Pending {
  neighbour: Neighbour;
  /** Undefined until its name is resolved. */
  address?: string;
  settle(result: "hit" | "miss" | "silent"): void;
}

/** Queries neighbours over UDP. It sends from its own ports, so that a reply comes back to the replica that asked. */
export class QueryClient {
  readonly #log: Logger;
  readonly #metrics: HierarchyMetrics;
  readonly #sockets = new Map<4 | 6, Socket>();
  readonly #pending = new Map<number, Pending>();
  #isClosed = false;

  constructor(log: Logger, metrics: HierarchyMetrics) {
    this.#log = log;
    this.#metrics = metrics;
  }

  /** The first neighbour to reply with a hit. One that has gone silent is still queried, to notice its return. */
  firstHit(neighbours: Neighbour[], query: CacheQuery, timeouts: QueryTimeouts): Promise<Neighbour | undefined> {
    const bytes = query.url.length + (query.headers?.text.length ?? 0);
    if (this.#isClosed || bytes > MAX_QUERY_BYTES || this.#pending.size >= MAX_PENDING)
      return Promise.resolve(undefined);
    const { promise, resolve } = Promise.withResolvers<Neighbour | undefined>();
    const awaited = neighbours.flatMap((neighbour) => {
      const isAwaited = neighbour.origin.unanswered < timeouts.failures;
      const answered = this.#query(neighbour, query, timeouts).then((isHit) => isHit && resolve(neighbour));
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

  #query(neighbour: Neighbour, query: CacheQuery, { timeoutMs, failures }: QueryTimeouts): Promise<boolean> {
    const { name, origin: backend } = neighbour;
    let id: number;
    do id = randomInt(1, 2 ** 31);
    while (this.#pending.has(id));
    return new Promise((resolve) => {
      const pending: Pending = {
        neighbour,
        settle: (result) => {
          clearTimeout(timer);
          this.#pending.delete(id);
          this.#metrics.queried(name, result);
          const wasSilent = backend.unanswered >= failures;
          backend.unanswered = result === "silent" ? backend.unanswered + 1 : 0;
          if (wasSilent && result !== "silent")
            this.#log.info({ neighbour: name }, "a neighbour answers queries again");
          if (backend.unanswered === failures) this.#log.warn({ neighbour: name }, "a neighbour answers no queries");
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
    const { origin: backend, query: endpoint } = pending.neighbour;
    const { family, text } = parseAddress((await backend.addresses.next())[0]!)!;
    if (this.#pending.get(id) !== pending) return;
    pending.address = text;
    this.#socketFor(family).send(QUERY_PROTOCOLS[endpoint!.protocol].writeQuery(id, query), endpoint!.port, text);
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
      const endpoint = pending?.neighbour.query;
      if (endpoint?.protocol !== name || endpoint.port !== sender.port) continue;
      if (pending!.address === parseAddress(sender.address)?.text) pending!.settle(reply!.isHit ? "hit" : "miss");
    }
  }
}
