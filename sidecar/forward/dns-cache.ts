import { LRUCache } from "lru-cache";
import { type Address, parseAddress } from "../http/address.ts";
import type { Clock } from "../runtime/clock.ts";
import { hostnameOf } from "../upstream/dial.ts";
import type { Resolver } from "../upstream/resolver.ts";

const REMEMBERED = 4096;
const MAX_PENDING = 1024;
const MAX_ADDRESSES = 32;
/** The system's resolver tells no TTL. */
const FRESH_FOR_MS = 5000;
/** Until then a name that is in use is looked up again behind its requests, which do not wait. */
const USABLE_FOR_MS = 60_000;
const LOOPBACK = ["127.0.0.1", "::1"].map((text) => parseAddress(text)!);

interface Name {
  addresses: Address[];
  foundAtMs: number;
}

/**
 * The addresses that a host stands for with no look-up: it is one, in any spelling that a URL allows (`0x7f.1`), or it
 * is localhost (RFC 6761 §6.3). None if no URL can hold it.
 */
export function literalsOf(host: string): Address[] | undefined {
  if (host === "localhost" || host.endsWith(".localhost")) return LOOPBACK;
  if (!/^\[|(^|\.)(\d+|0x[0-9a-f]*)$/.test(host)) return undefined;
  const url = URL.parse(`http://${host}`);
  const address = url && parseAddress(hostnameOf(url));
  return address ? [address] : [];
}

/** The addresses of the hosts that clients ask for. A host that cannot be resolved has none. */
export class DnsCache {
  timeoutMs = 0;
  readonly #resolver: Resolver;
  readonly #clock: Clock;
  readonly #known = new LRUCache<string, Name>({ max: REMEMBERED });
  readonly #pending = new Map<string, Promise<Address[]>>();

  constructor(resolver: Resolver, clock: Clock) {
    this.#resolver = resolver;
    this.#clock = clock;
  }

  /** What was last found, with no look-up. */
  recall(host: string): Address[] | undefined {
    return literalsOf(host) ?? this.#known.peek(host)?.addresses;
  }

  find(host: string): Address[] | Promise<Address[]> {
    const known = this.#known.get(host);
    if (!known) return literalsOf(host) ?? this.#lookUp(host);
    const ageMs = this.#clock.steadyMs() - known.foundAtMs;
    if (ageMs < FRESH_FOR_MS) return known.addresses;
    const found = this.#lookUp(host);
    return ageMs < USABLE_FOR_MS && known.addresses.length > 0 ? known.addresses : found;
  }

  /** A look-up cannot be cancelled, so it counts against the cap for as long as it runs, whoever still waits. */
  #lookUp(host: string): Address[] | Promise<Address[]> {
    const pending = this.#pending.get(host);
    if (pending) return pending;
    const earlier = this.#known.peek(host)?.addresses ?? [];
    if (this.#pending.size >= MAX_PENDING) return earlier;
    const { promise, resolve } = Promise.withResolvers<Address[]>();
    const timer = setTimeout(resolve, this.timeoutMs, earlier).unref();
    this.#pending.set(host, promise);
    void this.#resolver(host)
      .then(
        (found) => found.slice(0, MAX_ADDRESSES).flatMap((text) => parseAddress(text) ?? []),
        // A resolver that is down says nothing about the host, so what was known stays in use.
        (error: NodeJS.ErrnoException) => (error.code === "ENOTFOUND" ? [] : earlier),
      )
      .then((addresses) => {
        clearTimeout(timer);
        this.#pending.delete(host);
        this.#known.set(host, { addresses, foundAtMs: this.#clock.steadyMs() });
        resolve(addresses);
      });
    return promise;
  }
}
