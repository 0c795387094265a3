import { LRUCache } from "lru-cache";
import type { Address } from "../../http/address.ts";
import type { Clock } from "../../runtime/clock.ts";
import { type ClientKey, clientKey } from "../client-key.ts";

export interface BanRule {
  /** The same for as long as the rule is not edited. */
  id: string;
  durationMs: number;
  after: number;
  withinMs: number;
}

const MAX_BANNED = 32_768;
const MAX_OFFENDERS = 8192;

/** The banned clients, and the offences of others. A full table forgets the client that was seen longest ago. */
export class Bans {
  readonly #clock: Clock;
  // Bounded by `maxSize`, since `max` would take all of the memory at once.
  readonly #banned = new LRUCache<ClientKey, { id: string; untilMs: number }>({
    maxSize: MAX_BANNED,
    sizeCalculation: () => 1,
  });
  readonly #offences = new LRUCache<string, number[]>({ maxSize: MAX_OFFENDERS, sizeCalculation: () => 1 });

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Zero unless the client is banned. */
  remainingMs(client: Address): number {
    if (this.#banned.size === 0) return 0;
    const key = clientKey(client);
    const ban = this.#banned.get(key);
    if (!ban) return 0;
    const remainingMs = ban.untilMs - this.#clock.steadyMs();
    if (remainingMs <= 0) this.#banned.delete(key);
    return Math.max(0, remainingMs);
  }

  /** Returns true if this offence has got the client banned. */
  recordOffence(client: Address, { id, durationMs, after, withinMs }: BanRule): boolean {
    const nowMs = this.#clock.steadyMs();
    const key = `${id} ${clientKey(client)}`;
    const recent = [...(this.#offences.get(key) ?? []).filter((atMs) => nowMs - atMs < withinMs), nowMs];
    if (recent.length < after) {
      this.#offences.set(key, recent);
      return false;
    }
    this.#offences.delete(key);
    this.#banned.set(clientKey(client), { id, untilMs: nowMs + durationMs });
    return true;
  }

  /** Lifts the bans of every other rule. */
  keepOnly(ids: Set<string>): void {
    const lifted = [...this.#banned.entries()].filter(([, { id }]) => !ids.has(id));
    for (const [key] of lifted) this.#banned.delete(key);
  }

  count(): number {
    const nowMs = this.#clock.steadyMs();
    return this.#banned.values().reduce((count, { untilMs }) => count + Number(untilMs > nowMs), 0);
  }
}
