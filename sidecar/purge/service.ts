import { randomBytes } from "node:crypto";
import { EventEmitter } from "node:events";
import { durationMs } from "../../crds/fields/units.ts";
import type { Bundle, SiteConfig } from "../../crds/rendered.ts";
import { DEFAULT_MAX_DELAY } from "../../crds/site/purge.ts";
import type { Component, Context, PreparedChange } from "../runtime/component.ts";
import type { Member } from "../runtime/host/host.ts";
import { PurgeJournal } from "./log/journal.ts";
import { PurgeLog } from "./log/log.ts";
import { type PurgeOrder, splitOrder } from "./log/purge.ts";
import type { SyncRequest } from "./sync/messages.ts";
import { beatMs } from "./sync/peer-state.ts";
import type { PurgeOutcome } from "./sync/pending-acks.ts";
import { siteOf } from "./sync/sites.ts";
import { PurgeSync } from "./sync/sync.ts";
import { type PeerDial, SyncTransport } from "./sync/transport.ts";

/** How long a new replica waits to learn its pool before it takes clients regardless, and revalidates for them. */
const JOIN_MS = 10_000;

/** Runs the exchange in a real process: on a journal, over links and with a timer. */
export class PurgeService extends EventEmitter<{ beat: []; members: [Member[]] }> implements Component {
  readonly log: PurgeLog;
  readonly sync: PurgeSync;
  readonly transport: SyncTransport;

  /** Set by whatever links this site to others. */
  sendAbroad: (address: string, ask: SyncRequest) => void = () => {};

  readonly #context: Context;
  readonly #journal: PurgeJournal;
  #timer: NodeJS.Timeout | undefined;
  readonly #maxDelayMs: { own: number; home?: number } = { own: 0 };
  readonly #createdMs: number;
  #hasDisk = false;
  #hasPast = true;
  #hasList = false;
  #wasUpToDate = true;

  constructor(context: Context, dial: PeerDial) {
    super();
    const { host, clock, log: logger } = (this.#context = context);
    this.#createdMs = clock.steadyMs();
    this.log = new PurgeLog(randomBytes(6).toString("base64url"), () => clock.nowMs());
    this.#journal = new PurgeJournal(host.dataDir, this.log, logger);
    this.transport = new SyncTransport(dial, () => this.sync, logger);
    this.sync = new PurgeSync({
      self: { name: host.replica, address: "", lineage: "", startedMs: clock.nowMs() },
      log: this.log,
      clock,
      realMs: () => performance.now(),
      maxDelayMs: 0,
      send: (address, ask, refused) =>
        siteOf(address) === undefined ? this.transport.send(address, ask, refused) : this.sendAbroad(address, ask),
      persist: (company) => this.#journal.write(company),
      onLost: (peer) =>
        logger.warn({ peer }, "a replica went out of touch; entries are revalidated in case it took a purge"),
    });
  }

  prepare({ config: { site } }: Bundle<SiteConfig>): PreparedChange {
    return {
      commit: () => {
        this.#hasDisk = site.store.disk !== undefined;
        this.setMaxDelay({ own: durationMs(site.purge?.maxDelay ?? DEFAULT_MAX_DELAY) });
      },
    };
  }

  /** A replica that has never been up to date lags by its whole life. */
  status(): { upToDate: boolean; lagSeconds: number; kept: number } {
    const { lease } = this.sync;
    const heardMs = lease.heardMs();
    const lagMs = this.#context.clock.steadyMs() - (heardMs === -Infinity ? this.#createdMs : heardMs);
    return { upToDate: lease.holds(), lagSeconds: Math.round(Math.max(lagMs, 0)) / 1000, kept: this.log.size.purges };
  }

  /** `home`: in a remote, its home's, which governs because all sites must count time alike. */
  setMaxDelay(change: { own?: number; home?: number }): void {
    const { own, home } = Object.assign(this.#maxDelayMs, change);
    const maxDelayMs = home ?? own;
    if (maxDelayMs === this.sync.peers.maxDelayMs) return;
    this.sync.peers.maxDelayMs = maxDelayMs;
    this.sync.lease.review();
    if (this.#timer) this.#startBeating();
  }

  setMembers(members: Member[]): void {
    this.#hasList = true;
    this.sync.setMembers(members);
    this.emit("members", members);
  }

  /** Reads the journal. Call it before any peer can speak. `hasEntries`: the store holds some from an earlier run. */
  restore(hasEntries: boolean): void {
    this.#journal.open((loss) => {
      this.#hasPast = this.#journal.company.length > 0;
      if (!hasEntries) return;
      this.#context.log.warn(`the entries on disk will be revalidated, because of the purge journal: ${loss}`);
      this.log.revalidateAll();
    });
    this.sync.self.lineage = this.#journal.lineage;
  }

  begin(): void {
    // With a disk tier, this replica or another may hold entries from before the restart.
    this.sync.resume(this.#journal.company, this.#hasDisk && this.#hasPast);
    this.#startBeating();
  }

  /** Undefined if it is too early or too late to take a purge. */
  async submit(orders: PurgeOrder[]): Promise<PurgeOutcome | undefined> {
    if (!this.#timer || this.sync.isClosed) return undefined;
    const pieces = orders.flatMap((order) => [...splitOrder(order)]);
    return new Promise((done) => this.sync.submit(pieces, done));
  }

  /** Resolves when every other replica has answered or had its chance. */
  async joined(): Promise<void> {
    const { lease } = this.sync;
    const deadlineMs = performance.now() + JOIN_MS;
    const isDone = (): boolean => lease.joinedAtMs !== undefined || (this.#hasList && lease.hasTriedAll());
    while (this.#timer && !isDone() && performance.now() < deadlineMs) await new Promise((wake) => setTimeout(wake, 5));
  }

  /** The pool's server calls this, so that the last messages leave before its listener closes. */
  async stop(): Promise<void> {
    clearInterval(this.#timer);
    this.#timer = undefined;
    this.sync.close();
    this.#journal.close();
    await this.transport.close();
  }

  #startBeating(): void {
    clearInterval(this.#timer);
    this.#timer = setInterval(() => this.#beat(), beatMs(this.sync.peers.maxDelayMs)).unref();
  }

  #beat(): void {
    const { peers: contacts, lease } = this.sync;
    this.sync.beat();
    this.emit("beat");
    const addresses = new Set(contacts.pool.values().map(({ address }) => address));
    for (const address of this.transport.faults.keys())
      if (!addresses.has(address)) this.transport.faults.delete(address);
    if (lease.joinedAtMs === undefined || lease.holds() === this.#wasUpToDate) return;
    this.#wasUpToDate = !this.#wasUpToDate;
    if (this.#wasUpToDate) this.#context.log.info("up to date with the pool's purges again");
    else this.#context.log.warn("a replica has been out of reach for purge.maxDelay; older entries are revalidated");
  }
}
