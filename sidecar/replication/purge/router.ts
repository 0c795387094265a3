import { LRUCache } from "lru-cache";
import type { RememberedPeer, SyncRequest } from "../../purge/sync/messages.ts";
import { ALONE, HOME, siteOf, type SiteTopology } from "../../purge/sync/sites.ts";
import type { PurgeSync } from "../../purge/sync/sync.ts";
import type { Member } from "../../runtime/host/host.ts";
import { type BridgeMessage, type Envelope, type HomeMembers, senderOf } from "./messages.ts";

/** This end of one link. */
export interface PurgeLink {
  /** The site at the other end. */
  site: string;
  /** Need not deliver. */
  send(message: BridgeMessage): void;
}

export interface PurgeRouterOptions {
  exchange: PurgeSync;
  /** Hands a letter to another replica of this pool, which gives it to {@link PurgeRouter.relayed}. */
  relay(address: string, letter: Envelope): void;
  onRoster?(roster: HomeMembers): void;
}

/**
 * Lets the purge exchange reach the replicas of other sites as if they were of this pool. A remote's replica sends all
 * its letters up its one link. The home's replica passes each on by the way that its addressee was last heard from.
 */
export class PurgeRouter {
  readonly #options: PurgeRouterOptions;
  readonly #exchange: PurgeSync;
  readonly #gates = new Set<PurgeLink>();
  /** Those that have brought a roster. */
  readonly #greeted = new WeakSet<PurgeLink>();
  /** A gate, or the name of the replica that has one. */
  readonly #ways = new LRUCache<string, PurgeLink | string>({ max: 4096 });
  #sites = ALONE;
  #members: Member[] | undefined;
  #roster: HomeMembers | undefined;

  constructor(options: PurgeRouterOptions) {
    this.#options = options;
    this.#exchange = options.exchange;
  }

  /** For a remote, `others` is empty: it learns them from its home. */
  setSites(sites: SiteTopology): void {
    if (sites.own !== this.#sites.own) this.#roster = undefined;
    this.#sites = sites;
    this.#apply();
    this.announce();
  }

  setMembers(members: Member[]): void {
    this.#members = members;
    this.announce();
  }

  /** Sends the roster, if this is a home. */
  announce(gates: Iterable<PurgeLink> = this.#gates): void {
    if (this.#sites.own !== HOME || !this.#members) return;
    const members = this.#members.map(({ name, state }) => ({ name, state }));
    const { self, peers: contacts } = this.#exchange;
    const roster = { from: this.#abroad(self), members, remotes: this.#sites.others, maxDelayMs: contacts.maxDelayMs };
    for (const gate of gates) gate.send({ roster });
  }

  open(gate: PurgeLink): void {
    this.#gates.add(gate);
    this.announce([gate]);
  }

  close(gate: PurgeLink): void {
    this.#gates.delete(gate);
  }

  send(to: string, ask: SyncRequest): void {
    this.#forward({ to, ask: { ...ask, from: this.#abroad(ask.from) } });
  }

  /** Takes what has come over a link. */
  take(gate: PurgeLink, message: BridgeMessage): void {
    if ("roster" in message) {
      if (gate.site !== HOME) throw new Error("only a home sends a roster");
      const isNewLink = !this.#greeted.has(gate);
      this.#greeted.add(gate);
      this.#roster = message.roster;
      this.#options.onRoster?.(message.roster);
      this.#apply();
      this.#exchange.meet(message.roster.from);
      // The home does not know the way here yet.
      if (isNewLink) this.#exchange.check();
      return;
    }
    const sender = senderOf(message);
    if (gate.site !== HOME && siteOf(sender) !== gate.site) throw new Error(`${gate.site} wrote as ${sender}`);
    if (gate.site !== HOME) this.#ways.set(sender, gate);
    if (!this.#deliver(message) && this.#sites.own === HOME) this.#forward(message);
  }

  /** Takes what another replica of this pool has passed on. It goes to no third one, so nothing can circle. */
  relayed(letter: Envelope, via: string): void {
    if (siteOf(senderOf(letter)) !== HOME) this.#ways.set(senderOf(letter), via);
    const way = this.#ways.get(letter.to);
    if (!this.#deliver(letter) && typeof way === "object") way.send(letter);
  }

  #apply(): void {
    const { own } = this.#sites;
    if (own === HOME) return this.#exchange.setSites(this.#sites);
    const { members = [], remotes = [] } = this.#roster ?? {};
    this.#exchange.setSites(
      { ...this.#sites, others: [HOME, ...remotes.filter((site) => site !== own)] },
      members.map(({ name, state }) => ({ name: `${HOME}/${name}`, peer: `${HOME}/${name}`, state })),
    );
  }

  /** False if the letter is for someone else. */
  #deliver(letter: Envelope): boolean {
    const { to, ask, answer } = letter;
    const exchange = this.#exchange;
    const { own } = this.#sites;
    if (to !== `${own}/${exchange.self.name}`) return false;
    // Until it has the roster, a remote cannot tell whom it must hear from.
    if (own !== HOME && !this.#roster) return true;
    // Each pool knows its own replicas by better addresses.
    if (answer) exchange.hear({ ...answer, company: answer.company?.filter(({ name }) => siteOf(name) !== own) });
    const reply = ask && exchange.answer(ask);
    if (!reply) return true;
    const company = reply.company?.map((companion) => this.#abroad(companion));
    this.#forward({ to: ask.from.name, answer: { ...reply, from: this.#abroad(reply.from), company } });
    return true;
  }

  #forward(letter: Envelope): void {
    if (this.#sites.own !== HOME) return [...this.#gates].at(-1)?.send(letter);
    const way = siteOf(letter.to) === HOME ? letter.to.slice(HOME.length + 1) : this.#ways.get(letter.to);
    if (typeof way === "object") return way.send(letter);
    const mate = way && this.#exchange.peers.pool.get(way);
    if (mate) this.#options.relay(mate.address, letter);
  }

  #abroad<Named extends RememberedPeer>(named: Named): Named {
    const name = siteOf(named.name) === undefined ? `${this.#sites.own}/${named.name}` : named.name;
    return { ...named, name, address: name };
  }
}
