import type { Clock } from "../../runtime/clock.ts";
import type { PeerTable } from "./peer-table.ts";
import { HOME } from "./sites.ts";

/**
 * A remote that is cut off answers 202 for `maxDelay` after its last check with the home, and relies on the home to
 * notice its silence. A home that has started since does not know of that remote, so it revalidates everything once if
 * any remote stays away for its first `maxDelay`.
 */
export class StartupGrace {
  readonly #peers: PeerTable;
  readonly #clock: Clock;
  readonly #startedMs: number;
  /** The remotes whose replicas are known here. Undefined once the grace period is over. */
  #synced: Set<string> | undefined = new Set();

  constructor(peers: PeerTable, clock: Clock) {
    this.#peers = peers;
    this.#clock = clock;
    this.#startedMs = clock.steadyMs();
  }

  unsyncedSites(): string[] {
    const { own, others } = this.#peers.sites;
    return own === HOME ? others.filter((site) => this.#synced?.has(site) === false) : [];
  }

  /** Records a complete check with a replica of that remote, or with one of this pool that lacks `unsyncedSites`. */
  recordCheck(site: string | undefined, unsyncedSites: string[] = []): void {
    for (const remote of this.unsyncedSites()) {
      if (site === undefined ? !unsyncedSites.includes(remote) : site === remote) this.#synced!.add(remote);
    }
  }

  /** Ends the grace period if its time is up. Returns true, at most once, if a remote has stayed away throughout. */
  expire(): boolean {
    if (!this.#synced || this.#clock.steadyMs() - this.#startedMs < this.#peers.maxDelayMs) return false;
    const isAnyUnsynced = this.unsyncedSites().length > 0;
    this.#synced = undefined;
    return isAnyUnsynced;
  }
}
