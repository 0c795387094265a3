import { LRUCache } from "lru-cache";
import { type Address, parseAddress } from "../http/address.ts";
import type { Clock } from "../runtime/clock.ts";
import { hostnameOf } from "../upstream/dial.ts";
import type { Resolver } from "../upstream/resolver.ts";

const MAX_ENTRIES = 4096;
const MAX_PENDING = 1024;
const MAX_ADDRESSES = 32;
/** The system's resolver gives no TTL, so a fixed one is used. */
const FRESH_FOR_MS = 5000;
/** Up to this age, a stale entry is used while it is refreshed in the background. */
const USABLE_FOR_MS = 60_000;
const LOOPBACK = ["127.0.0.1", "::1"].map((text) => parseAddress(text)!);

interface DnsEntry {
  addresses: Address[];
  foundAtMs: number;
}

/**
 * The addresses of a host that needs no look-up: an IP literal in any spelling that a URL allows (`0x7f.1`), or
 * localhost (RFC 6761 §6.3). Empty for an invalid literal, and undefined for a name.
 */
export function literalAddressesOf(host: string): Address[] | undefined {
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
  readonly #known = new LRUCache<string, DnsEntry>({ max: MAX_ENTRIES });
  readonly #pending = new Map<string, Promise<Address[]>>();

  constructor(resolver: Resolver, clock: Clock) {
    this.#resolver = resolver;
    this.#clock = clock;
  }

  /** The cached addresses, however old, with no look-up. */
  peek(host: string): Address[] | undefined {
    return literalAddressesOf(host) ?? this.#known.peek(host)?.addresses;
  }

  resolve(host: string): Address[] | Promise<Address[]> {
    const known = this.#known.get(host);
    if (!known) return literalAddressesOf(host) ?? this.#lookUp(host);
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
