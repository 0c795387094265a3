import type { Clock } from "../../runtime/clock.ts";
import type { Purgeable } from "../purges.ts";
import { isSilent, PATIENCE_BEATS } from "./peer-state.ts";
import type { PeerTable } from "./peer-table.ts";
import { HOME } from "./sites.ts";

/**
 * Whether this replica can show that it has missed no purge for longer than `maxDelay`. It needs word from every replica
 * that may take one, not from a majority: a replica that is cut off alone still answers 202 and so makes a promise for
 * all the others.
 */
export class PurgeLease {
  /** When the others came to know of this run, so that none answers 200 without it. */
  joinedAtMs: number | undefined;
  /** The member list has named this replica, so any member that it lacks will see this one in its own. */
  isListed = false;
  readonly #contacts: PeerTable;
  readonly #clock: Clock;
  readonly #realMs: () => number;
  #untilMs = -Infinity;
  #lastBeat = { steadyMs: Infinity, realMs: Infinity };
  /** After a pause, the beats for which to listen for replicas that have come meanwhile. */
  #wakingBeats = 0;

  constructor(contacts: PeerTable, clock: Clock, realMs: () => number) {
    this.#realMs = realMs;
    this.#contacts = contacts;
    this.#clock = clock;
  }

  holds(): boolean {
    const steadyMs = this.#clock.steadyMs();
    return steadyMs < this.#untilMs && !this.#wasPaused(steadyMs);
  }

  /** A replica that has been frozen knows as little of who is in the pool as one that has just started. */
  beat(): void {
    const steadyMs = this.#clock.steadyMs();
    if (this.#wasPaused(steadyMs)) {
      this.#wakingBeats = PATIENCE_BEATS;
      this.#untilMs = -Infinity;
      this.#contacts.isFounding = true;
      for (const contact of this.#contacts.everyone.values()) contact.awaited = true;
    } else if (this.#wakingBeats > 0) this.#wakingBeats--;
    this.#lastBeat = { steadyMs, realMs: this.#realMs() };
  }

  /** Without a lease, a copy is good for `maxDelay` from its fill, since any purge that it missed is younger still. */
  covers({ requestedAtMs }: Purgeable): boolean {
    if (this.holds()) return true;
    // A remote's copy may have been behind already when it was filled.
    if (this.#contacts.sites.own !== HOME) return false;
    const ageMs = this.#clock.nowMs() - requestedAtMs;
    return requestedAtMs > (this.joinedAtMs ?? Infinity) && ageMs >= 0 && ageMs < this.#contacts.maxDelayMs;
  }

  /** The time up to which every purge is known. */
  heardMs(): number {
    const { sites, everyone } = this.#contacts;
    if (this.joinedAtMs === undefined || this.#wakingBeats > 0) return -Infinity;
    if (sites.own === HOME) return this.#contacts.heardMs();
    // A remote's list of the home's replicas is only as new as its last word with one of them.
    const atHome = everyone.values().filter(({ site, known }) => site === HOME && known?.state !== "starting");
    return Math.min(this.#contacts.heardMs(), Math.max(...atHome.map(({ checkedMs, lagMs }) => checkedMs - lagMs)));
  }

  /** Whether every known replica of the pool has either answered or had its chance. */
  hasTriedAll(): boolean {
    return this.#contacts.pool.values().every((contact) => contact.met || contact.stopped || isSilent(contact));
  }

  /** Call it after anything has changed in the contacts. */
  review(): void {
    if (this.joinedAtMs === undefined && !this.#canJoin()) return;
    this.joinedAtMs ??= this.#clock.nowMs();
    this.#untilMs = this.heardMs() + this.#contacts.maxDelayMs;
    if (!this.#contacts.isFounding || this.#untilMs === -Infinity) return;
    this.#contacts.isFounding = false;
    for (const contact of this.#contacts.everyone.values()) contact.awaited = false;
  }

  /** An injected clock can jump while the process runs, which is no pause. */
  #wasPaused(steadyMs: number): boolean {
    const { maxDelayMs } = this.#contacts;
    return steadyMs - this.#lastBeat.steadyMs >= maxDelayMs && this.#realMs() - this.#lastBeat.realMs >= maxDelayMs;
  }

  #canJoin(): boolean {
    if (!this.hasTriedAll()) return false;
    const contacts = [...this.#contacts.pool.values()];
    // One that has joined passes word of this run on, which serves in place of the list while the API server is down.
    if (contacts.some(({ met, known }) => met && known?.state === "ready")) return true;
    return this.isListed && contacts.every(({ met, listed }) => met || listed?.state !== "ready");
  }
}
