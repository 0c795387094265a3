import type { Clock } from "../../runtime/clock.ts";
import type { PeerTable } from "./peer-table.ts";
import { HOME } from "./sites.ts";

/**
 * A remote that is cut off answers 202 for `maxDelay` after its last word with the home, counting on the home to miss
 * it. A home that has started since knows of no such word, so it doubts once if a remote stays away for that long.
 */
export class StartupGrace {
  readonly #contacts: PeerTable;
  readonly #clock: Clock;
  readonly #startedMs: number;
  /** The remotes whose replicas are known here. Undefined once the vigil is over. */
  #met: Set<string> | undefined = new Set();

  constructor(contacts: PeerTable, clock: Clock) {
    this.#contacts = contacts;
    this.#clock = clock;
    this.#startedMs = clock.steadyMs();
  }

  unmet(): string[] {
    const { own, others } = this.#contacts.sites;
    return own === HOME ? others.filter((site) => this.#met?.has(site) === false) : [];
  }

  /** A check is complete with a replica of that remote, or with one of this pool that still waits for `unmet`. */
  checked(site: string | undefined, unmet: string[] = []): void {
    for (const remote of this.unmet()) {
      if (site === undefined ? !unmet.includes(remote) : site === remote) this.#met!.add(remote);
    }
  }

  /** True at most once: when the time is up and a remote is still unmet. */
  endsInDoubt(): boolean {
    if (!this.#met || this.#clock.steadyMs() - this.#startedMs < this.#contacts.maxDelayMs) return false;
    const isAnyUnmet = this.unmet().length > 0;
    this.#met = undefined;
    return isAnyUnmet;
  }
}
