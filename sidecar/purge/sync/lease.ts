import type { Clock } from "../../runtime/clock.ts";
import type { Purgeable } from "../purges.ts";
import { ACK_TIMEOUT_TICKS } from "./peer-state.ts";
import type { PeerTable } from "./peer-table.ts";
import { HOME } from "./sites.ts";

/**
 * Holds while this replica can show that it has missed no purge for longer than `maxDelay`. Renewing it takes a check
 * with every replica that may accept a purge, and not just a majority: a replica that is cut off alone still answers
 * 202, which is a promise on behalf of all the others.
 */
export class PurgeLease {
  /** When the others learnt of this process. From then on none of them answers 200 without its acknowledgement. */
  joinedAtMs: number | undefined;
  readonly #peers: PeerTable;
  readonly #clock: Clock;
  readonly #realMs: () => number;
  #isListed = false;
  #untilMs = -Infinity;
  #lastTick = { steadyMs: Infinity, realMs: Infinity };
  /** After a pause: how many more ticks to wait for messages from replicas that started meanwhile. */
  #resumeTicks = 0;

  constructor(peers: PeerTable, clock: Clock, realMs: () => number) {
    this.#peers = peers;
    this.#clock = clock;
    this.#realMs = realMs;
  }

  /** The member list has named this replica, so any replica that starts later will find this one in its own list. */
  markListed(): void {
    this.#isListed = true;
  }

  holds(): boolean {
    const steadyMs = this.#clock.steadyMs();
    return steadyMs < this.#untilMs && !this.#wasPaused(steadyMs);
  }

  /** A process that was paused knows as little about the pool's members as a new one, so it bootstraps again. */
  tick(): void {
    const steadyMs = this.#clock.steadyMs();
    if (this.#wasPaused(steadyMs)) {
      this.#resumeTicks = ACK_TIMEOUT_TICKS;
      this.#untilMs = -Infinity;
      this.#peers.setBootstrapping(true);
    } else if (this.#resumeTicks > 0) this.#resumeTicks--;
    this.#lastTick = { steadyMs, realMs: this.#realMs() };
  }

  /** Without a lease, a copy may be used for `maxDelay` after its fill, since any purge that it missed is younger. */
  covers({ requestedAtMs }: Purgeable): boolean {
    if (this.holds()) return true;
    // At a remote, the copy may already have been out of date when it came from the home's cache.
    if (this.#peers.sites.own !== HOME) return false;
    const ageMs = this.#clock.nowMs() - requestedAtMs;
    return requestedAtMs > (this.joinedAtMs ?? Infinity) && ageMs >= 0 && ageMs < this.#peers.maxDelayMs;
  }

  /** The time up to which every purge is in the log here. */
  syncedMs(): number {
    const { sites, all } = this.#peers;
    if (this.joinedAtMs === undefined || this.#resumeTicks > 0) return -Infinity;
    if (sites.own === HOME) return this.#peers.syncedMs();
    // A remote's list of the home's replicas is only as recent as its last check with one of them.
    const atHome = all.values().filter(({ site, identity }) => site === HOME && identity?.state !== "starting");
    return Math.min(this.#peers.syncedMs(), Math.max(...atHome.map(({ checkedMs, lagMs }) => checkedMs - lagMs)));
  }

  /** Whether every known replica of the pool has responded, stopped or timed out. */
  hasTriedAll(): boolean {
    return this.#peers.pool.values().every((peer) => peer.hasSynced || peer.isStopped || peer.isSilent);
  }

  /** Recomputes the lease. Call it after any change to the peer table. */
  update(): void {
    if (this.joinedAtMs === undefined && !this.#canJoin()) return;
    this.joinedAtMs ??= this.#clock.nowMs();
    this.#untilMs = this.syncedMs() + this.#peers.maxDelayMs;
    if (this.#peers.isBootstrapping && this.#untilMs !== -Infinity) this.#peers.setBootstrapping(false);
  }

  /** Real time must have passed too, because a test's clock can jump while the process runs. */
  #wasPaused(steadyMs: number): boolean {
    const { maxDelayMs } = this.#peers;
    return steadyMs - this.#lastTick.steadyMs >= maxDelayMs && this.#realMs() - this.#lastTick.realMs >= maxDelayMs;
  }

  #canJoin(): boolean {
    if (!this.hasTriedAll()) return false;
    const pool = [...this.#peers.pool.values()];
    // A peer that has joined tells the others about this process, which works even while the API server is down.
    if (pool.some((peer) => peer.hasSynced && peer.identity?.state === "ready")) return true;
    return this.#isListed && pool.every((peer) => peer.hasSynced || !peer.isReady);
  }
}
