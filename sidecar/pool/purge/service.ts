import { randomBytes } from "node:crypto";
import type { Member } from "../../host/host.ts";
import type { Context } from "../../part.ts";
import type { Dial } from "../peer/channel.ts";
import { Links } from "../peer/links.ts";
import { beatMs } from "./contact.ts";
import { Exchange } from "./exchange.ts";
import { Journal } from "./journal.ts";
import { PurgeLog } from "./log.ts";
import type { Ask } from "./messages.ts";
import { type Order, piecesOf } from "./purge.ts";
import type { Receipt } from "./receipts.ts";
import { siteOf } from "./sites.ts";

/** How long a new replica waits to learn its pool before it takes clients regardless, and revalidates for them. */
const JOIN_MS = 10_000;

/** Runs the exchange in a real process: on a journal, over links and with a timer. */
export class PurgeService {
  readonly log: PurgeLog;
  readonly exchange: Exchange;
  readonly links: Links;
  onBeat: () => void = () => {};
  /** Set by whatever links this site to others. */
  sendAbroad: (address: string, ask: Ask) => void = () => {};
  onMembers: (members: Member[]) => void = () => {};
  readonly #context: Context;
  readonly #journal: Journal;
  #timer: NodeJS.Timeout | undefined;
  readonly #maxDelayMs: { own: number; home?: number } = { own: 0 };
  #hasPast = true;
  #hasList = false;
  #wasUpToDate = true;

  constructor(context: Context, dial: Dial) {
    const { host, clock, log: logger } = (this.#context = context);
    this.log = new PurgeLog(randomBytes(6).toString("base64url"), () => clock.nowMs());
    this.#journal = new Journal(host.dataDir, this.log, logger);
    this.links = new Links(dial, () => this.exchange, logger);
    this.exchange = new Exchange({
      self: { name: host.replica, address: "", lineage: "", startedMs: clock.nowMs() },
      log: this.log,
      clock,
      realMs: () => performance.now(),
      maxDelayMs: 0,
      send: (address, ask, refused) =>
        siteOf(address) === undefined ? this.links.send(address, ask, refused) : this.sendAbroad(address, ask),
      persist: (company) => this.#journal.write(company),
      onLost: (peer) =>
        logger.warn({ peer }, "a replica went out of touch; entries are revalidated in case it took a purge"),
    });
  }

  /** `home`: in a remote, its home's, which governs because all sites must count time alike. */
  setMaxDelay(change: { own?: number; home?: number }): void {
    const { own, home } = Object.assign(this.#maxDelayMs, change);
    const maxDelayMs = home ?? own;
    if (maxDelayMs === this.exchange.contacts.maxDelayMs) return;
    this.exchange.contacts.maxDelayMs = maxDelayMs;
    this.exchange.lease.review();
    if (this.#timer) this.#startBeating();
  }

  setMembers(members: Member[]): void {
    this.#hasList = true;
    this.exchange.setMembers(members);
    this.onMembers(members);
  }

  /** Reads the journal. Call it before any peer can speak. `hasEntries`: the store holds some from an earlier run. */
  restore(hasEntries: boolean): void {
    this.#journal.open((loss) => {
      this.#hasPast = this.#journal.company.length > 0;
      if (!hasEntries) return;
      this.#context.log.warn(`the entries on disk will be revalidated, because of the purge journal: ${loss}`);
      this.log.doubt();
    });
    this.exchange.self.lineage = this.#journal.lineage;
  }

  /** `hasDisk`: this replica or another may hold entries from before the restart. */
  begin(hasDisk: boolean): void {
    this.exchange.resume(this.#journal.company, hasDisk && this.#hasPast);
    this.#startBeating();
  }

  /** Undefined if it is too early or too late to take a purge. */
  async submit(orders: Order[]): Promise<Receipt | undefined> {
    if (!this.#timer || this.exchange.isClosed) return undefined;
    const pieces = orders.flatMap((order) => [...piecesOf(order)]);
    return new Promise((done) => this.exchange.submit(pieces, done));
  }

  /** Resolves when every other replica has answered or had its chance. */
  async joined(): Promise<void> {
    const { lease } = this.exchange;
    const deadlineMs = performance.now() + JOIN_MS;
    const isDone = (): boolean => lease.joinedAtMs !== undefined || (this.#hasList && lease.hasTriedAll());
    while (this.#timer && !isDone() && performance.now() < deadlineMs) await new Promise((wake) => setTimeout(wake, 5));
  }

  async close(): Promise<void> {
    clearInterval(this.#timer);
    this.#timer = undefined;
    this.exchange.close();
    this.#journal.close();
    await this.links.close();
  }

  #startBeating(): void {
    clearInterval(this.#timer);
    this.#timer = setInterval(() => this.#beat(), beatMs(this.exchange.contacts.maxDelayMs)).unref();
  }

  #beat(): void {
    const { contacts, lease } = this.exchange;
    this.exchange.beat();
    this.onBeat();
    const addresses = new Set(contacts.pool.values().map(({ address }) => address));
    for (const address of this.links.faults.keys()) if (!addresses.has(address)) this.links.faults.delete(address);
    if (lease.joinedAtMs === undefined || lease.holds() === this.#wasUpToDate) return;
    this.#wasUpToDate = !this.#wasUpToDate;
    if (this.#wasUpToDate) this.#context.log.info("up to date with the pool's purges again");
    else this.#context.log.warn("a replica has been out of reach for purge.maxDelay; older entries are revalidated");
  }
}
