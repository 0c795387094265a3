import { lookup } from "node:dns/promises";
import { isIP } from "node:net";
import type { Clock } from "../runtime/clock.ts";
import { waitAtMost } from "../runtime/wait.ts";

/** Resolves a name to its addresses. Rejects with the code ENOTFOUND when it has none. */
export type Resolver = (hostname: string) => Promise<string[]>;

/**
 * The system's resolver, which knows /etc/hosts and a pod's search domains. It gives no TTL, so a fixed one is used.
 */
export const systemResolver: Resolver = async (hostname) =>
  (await lookup(hostname, { all: true })).map(({ address }) => address);

const FRESH_FOR_MS = 5000;
/** How long a new connection waits for a slow resolver before it makes do with the addresses that it had. */
const LOOKUP_WAIT_MS = 500;

/** The addresses of one origin, looked up again while it is in use, one look-up at a time. */
export class ResolvedAddresses {
  /** Goes up whenever the addresses change. Connections of an earlier version are not reused. */
  version = 0;
  readonly #hostname: string;
  readonly #resolver: Resolver;
  readonly #clock: Clock;
  #known: string[] = [];
  #error: unknown;
  #freshUntilMs = -Infinity;
  #lookup: Promise<void> | undefined;
  #rotation = 0;

  constructor(hostname: string, resolver: Resolver, clock: Clock) {
    this.#hostname = hostname;
    this.#resolver = isIP(hostname) ? () => Promise.resolve([hostname]) : resolver;
    this.#clock = clock;
  }

  /** Starts a look-up if one is due. */
  refresh(): void {
    if (this.#lookup || this.#clock.steadyMs() < this.#freshUntilMs) return;
    this.#lookup = this.#resolver(this.#hostname)
      .then(
        (found) => this.#update(found),
        (error: NodeJS.ErrnoException) => {
          this.#error = error;
          // A resolver that is down says nothing about the origin, so what was known stays in use.
          this.#update(error.code === "ENOTFOUND" ? [] : this.#known);
        },
      )
      .finally(() => (this.#lookup = undefined));
  }

  /** Forces a new look-up. Called after a failure to connect, which often means that the origin has moved. */
  expire(): void {
    this.#freshUntilMs = -Infinity;
  }

  /** The addresses in the order in which a new connection should try them. Each call starts with a different one. */
  async next(): Promise<string[]> {
    this.refresh();
    if (this.#lookup && this.#known.length === 0) await this.#lookup;
    else if (this.#lookup) await waitAtMost(LOOKUP_WAIT_MS, this.#lookup);
    if (this.#known.length === 0) throw this.#error ?? new Error(`${this.#hostname} has no address`);
    // Rotating across families would send every other connection to one that may have no route.
    const family = isIP(this.#known[0]!);
    const preferred = this.#known.filter((address) => isIP(address) === family).toSorted();
    const start = this.#rotation++ % preferred.length;
    return [...new Set([...preferred.slice(start), ...preferred, ...this.#known])];
  }

  #update(found: string[]): void {
    if (found.toSorted().join() !== this.#known.toSorted().join()) this.version++;
    this.#known = found;
    this.#freshUntilMs = found.length > 0 ? this.#clock.steadyMs() + FRESH_FOR_MS : -Infinity;
  }
}
