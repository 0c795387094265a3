import { randomBytes } from "node:crypto";
import { EventEmitter } from "node:events";
import type { Socket } from "node:net";
import { durationMs } from "../../crds/fields/units.ts";
import type { Bundle, SiteConfig } from "../../crds/rendered.ts";
import { splitEndpoint } from "../../crds/shared/address.ts";
import { DEFAULT_MAX_DELAY } from "../../crds/site/purge.ts";
import type { Component, Context, PreparedChange } from "../runtime/component.ts";
import type { Member } from "../runtime/host/host.ts";
import { pollUntil } from "../runtime/wait.ts";
import { PurgeJournal } from "./log/journal.ts";
import { PurgeLog } from "./log/log.ts";
import { type PurgeOrder, splitOrder } from "./log/purge.ts";
import type { SyncRequest } from "./sync/messages.ts";
import { tickMs } from "./sync/peer-state.ts";
import type { PurgeOutcome } from "./sync/pending-acks.ts";
import { siteOf } from "./sync/sites.ts";
import { PurgeSync } from "./sync/sync.ts";
import { type PeerDial, SyncTransport } from "./sync/transport.ts";

/** How long a new replica waits to join its pool. After that it takes clients anyway, and revalidates for them. */
const JOIN_TIMEOUT_MS = 10_000;

interface PurgeServiceEvents {
  tick: [];
  members: [Member[]];
  /** A request for a replica of another site, which the purge bridge carries. */
  crossSiteRequest: [to: string, request: SyncRequest];
}

/** Runs the sync protocol in a real process: with a journal, connections and a timer. */
export class PurgeService extends EventEmitter<PurgeServiceEvents> implements Component {
  readonly log: PurgeLog;
  readonly sync: PurgeSync;
  readonly transport: SyncTransport;

  readonly #context: Context;
  readonly #journal: PurgeJournal;
  readonly #maxDelayMs: { own: number; home?: number } = { own: 0 };
  readonly #createdMs: number;
  #timer: NodeJS.Timeout | undefined;
  #hasDisk = false;
  #hasHistory = true;
  #hasMemberList = false;
  #wasUpToDate = true;

  constructor(context: Context, dial: PeerDial) {
    super();
    const { host, clock, log: logger } = (this.#context = context);
    this.#createdMs = clock.steadyMs();
    this.log = new PurgeLog(randomBytes(6).toString("base64url"), () => clock.nowMs());
    this.#journal = new PurgeJournal(host.dataDir, this.log, logger);
    this.transport = new SyncTransport(context, dial);
    this.sync = new PurgeSync({
      self: { name: host.replica, address: "", journalId: "", startedMs: clock.nowMs() },
      log: this.log,
      clock,
      realMs: () => performance.now(),
      maxDelayMs: 0,
      send: (address, request, onRefused) => {
        if (siteOf(address) === undefined) this.transport.send(address, request, onRefused);
        else this.emit("crossSiteRequest", address, request);
      },
      persist: (watched) => this.#journal.write(watched),
    });
    this.transport.on("response", (response) => this.sync.handleResponse(response));
    // If the peer has died, the check is refused. The sooner that is seen, the less likely a revalidation is needed.
    this.transport.on("disconnect", (address) => this.sync.check(address));
    this.sync.peers.on("lost", (peer) =>
      logger.warn({ peer }, "a replica went out of touch; entries are revalidated in case it took a purge"),
    );
  }

  prepare({ config: { site } }: Bundle<SiteConfig>): PreparedChange {
    return {
      commit: () => {
        this.#hasDisk = site.store.disk !== undefined;
        this.setMaxDelay({ own: durationMs(site.purge?.maxDelay ?? DEFAULT_MAX_DELAY) });
      },
    };
  }

  /** The lag of a replica that has never been up to date is its whole uptime. */
  status(): { upToDate: boolean; lagSeconds: number; kept: number } {
    const { lease } = this.sync;
    const syncedMs = lease.syncedMs();
    const lagMs = this.#context.clock.steadyMs() - (syncedMs === -Infinity ? this.#createdMs : syncedMs);
    return { upToDate: lease.holds(), lagSeconds: Math.round(Math.max(lagMs, 0)) / 1000, kept: this.log.size.purges };
  }

  /** In a remote, the home's value overrides its own, because all sites must use the same one. */
  setMaxDelay(change: { own?: number; home?: number }): void {
    const { own, home } = Object.assign(this.#maxDelayMs, change);
    const maxDelayMs = home ?? own;
    if (maxDelayMs === this.sync.peers.maxDelayMs) return;
    this.sync.setMaxDelay(maxDelayMs);
    if (this.#timer) this.#startTimer();
  }

  /** Reads the journal. Call it before any peer can connect. `hasEntries`: the store has some from before a restart. */
  restore(hasEntries: boolean): void {
    this.#journal.open((loss) => {
      this.#hasHistory = this.#journal.watched.length > 0;
      if (!hasEntries) return;
      this.#context.log.warn(`the entries on disk will be revalidated, because of the purge journal: ${loss}`);
      this.log.revalidateAll();
    });
    this.sync.self.journalId = this.#journal.id;
  }

  /** Joins the pool at the peer listener's address. Resolves when every other replica has responded or timed out. */
  join(address: string): Promise<void> {
    const { self, lease } = this.sync;
    self.address = address;
    // With a disk tier, this replica or another may hold entries from before the restart.
    this.sync.resume(this.#journal.watched, this.#hasDisk && this.#hasHistory);
    this.#startTimer();
    this.#context.host.watchMembers((members) => this.#setMembers(members));
    const hasJoined = (): boolean => lease.joinedAtMs !== undefined || (this.#hasMemberList && lease.hasTriedAll());
    return pollUntil(() => !this.#timer || hasJoined(), JOIN_TIMEOUT_MS);
  }

  /** Serves a sync connection that another replica has dialled. */
  accept(socket: Socket): void {
    this.transport.accept(socket, (request) => this.sync.handleRequest(request));
  }

  /** Resolves to undefined if this replica has not started yet, or has stopped. */
  async submit(orders: PurgeOrder[]): Promise<PurgeOutcome | undefined> {
    if (!this.#timer || this.sync.isClosed) return undefined;
    const pieces = orders.flatMap((order) => [...splitOrder(order)]);
    return new Promise((done) => this.sync.submit(pieces, done));
  }

  /** The pool's server calls this, so that the last messages leave before its listener closes. */
  async stop(): Promise<void> {
    clearInterval(this.#timer);
    this.#timer = undefined;
    this.sync.close();
    this.#journal.close();
    await this.transport.close();
  }

  #setMembers(members: Member[]): void {
    const { self } = this.sync;
    // A replica that binds the wildcard address learns its own from the list.
    const own = members.find(({ name }) => name === self.name);
    if (own?.peer.endsWith(`:${splitEndpoint(self.address).port}`)) self.address = own.peer;
    this.#hasMemberList = true;
    this.sync.setMembers(members);
    this.emit("members", members);
  }

  #startTimer(): void {
    clearInterval(this.#timer);
    this.#timer = setInterval(() => this.#tick(), tickMs(this.sync.peers.maxDelayMs)).unref();
  }

  #tick(): void {
    const { peers, lease } = this.sync;
    const { errors } = this.transport;
    this.sync.tick();
    this.emit("tick");
    const addresses = new Set(peers.pool.values().map(({ address }) => address));
    for (const address of errors.keys()) if (!addresses.has(address)) errors.delete(address);
    if (lease.joinedAtMs === undefined || lease.holds() === this.#wasUpToDate) return;
    this.#wasUpToDate = !this.#wasUpToDate;
    if (this.#wasUpToDate) this.#context.log.info("up to date with the pool's purges again");
    else this.#context.log.warn("a replica has been out of reach for purge.maxDelay; older entries are revalidated");
  }
}
