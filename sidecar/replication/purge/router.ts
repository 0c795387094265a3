import { LRUCache } from "lru-cache";
import type { Envelope, RememberedPeer, SyncRequest } from "../../purge/sync/messages.ts";
import { ALONE, HOME, siteOf, type SiteTopology } from "../../purge/sync/sites.ts";
import type { PurgeSync } from "../../purge/sync/sync.ts";
import type { Member } from "../../runtime/host/host.ts";
import type { BridgeMessage, HomeMembers } from "./messages.ts";

/** This end of one link between sites. */
export interface PurgeLink {
  /** The site at the other end. */
  site: string;
  /** May lose an envelope. */
  send(message: BridgeMessage): void;
}

/** Sends an envelope to another replica of this pool, which passes it to {@link PurgeRouter.handleRelayed}. */
type Relay = (address: string, envelope: Envelope) => void;

function senderOf({ request, response }: Envelope): string {
  return (request ?? response)!.from.name;
}

/**
 * Lets the sync protocol reach the replicas of other sites as if they were in this pool. A remote's replica sends every
 * envelope over its one link. A home's replica forwards each by the route on which its recipient last sent something.
 */
export class PurgeRouter {
  readonly #sync: PurgeSync;
  readonly #relay: Relay;
  readonly #links = new Set<PurgeLink>();
  /** The links over which the home has sent its members at least once. */
  readonly #announced = new WeakSet<PurgeLink>();
  /** For each replica of a remote: its link, or the name of the replica of this pool that has its link. */
  readonly #routes = new LRUCache<string, PurgeLink | string>({ max: 4096 });
  #sites = ALONE;
  #members: Member[] | undefined;
  #homeMembers: HomeMembers | undefined;

  constructor(sync: PurgeSync, relay: Relay) {
    this.#sync = sync;
    this.#relay = relay;
  }

  /** For a remote, `others` is empty: it learns them from its home. */
  setSites(sites: SiteTopology): void {
    if (sites.own !== this.#sites.own) this.#homeMembers = undefined;
    this.#sites = sites;
    this.#applySites();
    this.#announce(this.#links);
  }

  setMembers(members: Member[]): void {
    this.#members = members;
    this.#announce(this.#links);
  }

  addLink(link: PurgeLink): void {
    this.#links.add(link);
    this.#announce([link]);
  }

  removeLink(link: PurgeLink): void {
    this.#links.delete(link);
  }

  send(to: string, request: SyncRequest): void {
    this.#forward({ to, request: { ...request, from: this.#qualify(request.from) } });
  }

  /** Handles a message that has come over a link. */
  handle(link: PurgeLink, message: BridgeMessage): void {
    if ("homeMembers" in message) return this.#setHomeMembers(link, message.homeMembers);
    if (link.site !== HOME) {
      const sender = senderOf(message);
      if (siteOf(sender) !== link.site) throw new Error(`${link.site} wrote as ${sender}`);
      this.#routes.set(sender, link);
    }
    if (!this.#deliver(message) && this.#sites.own === HOME) this.#forward(message);
  }

  /** Handles an envelope from another replica of this pool. It is never relayed again, so that it cannot loop. */
  handleRelayed(envelope: Envelope, via: string): void {
    if (siteOf(senderOf(envelope)) !== HOME) this.#routes.set(senderOf(envelope), via);
    const route = this.#routes.get(envelope.to);
    if (!this.#deliver(envelope) && typeof route === "object") route.send(envelope);
  }

  /** A home sends its members to its remotes. */
  #announce(links: Iterable<PurgeLink>): void {
    if (this.#sites.own !== HOME || !this.#members) return;
    const members = this.#members.map(({ name, state }) => ({ name, state }));
    const { self, peers } = this.#sync;
    const homeMembers = {
      from: this.#qualify(self),
      members,
      remotes: this.#sites.others,
      maxDelayMs: peers.maxDelayMs,
    };
    for (const link of links) link.send({ homeMembers });
  }

  #setHomeMembers(link: PurgeLink, homeMembers: HomeMembers): void {
    if (link.site !== HOME) throw new Error("only a home sends a roster");
    const isNewLink = !this.#announced.has(link);
    this.#announced.add(link);
    this.#homeMembers = homeMembers;
    this.#applySites();
    this.#sync.addPeer(homeMembers.from);
    // The home has no route to this replica until it gets a message over the new link.
    if (isNewLink) this.#sync.check();
  }

  #applySites(): void {
    const { own } = this.#sites;
    if (own === HOME) return this.#sync.setSites(this.#sites);
    const { members = [], remotes = [] } = this.#homeMembers ?? {};
    this.#sync.setSites(
      { ...this.#sites, others: [HOME, ...remotes.filter((site) => site !== own)] },
      members.map(({ name, state }) => ({ name: `${HOME}/${name}`, peer: `${HOME}/${name}`, state })),
    );
  }

  /** Returns false if the envelope is for another replica. */
  #deliver({ to, request, response }: Envelope): boolean {
    const { own } = this.#sites;
    if (to !== `${own}/${this.#sync.self.name}`) return false;
    // Until it has the home's members, a remote cannot tell which replicas it must sync with.
    if (own !== HOME && !this.#homeMembers) return true;
    if (response) {
      // This pool's own replicas are left out, because it knows them by their real addresses.
      const watched = response.watched?.filter(({ name }) => siteOf(name) !== own);
      this.#sync.handleResponse({ ...response, watched });
    }
    const reply = request && this.#sync.handleRequest(request);
    if (!reply) return true;
    const watched = reply.watched?.map((peer) => this.#qualify(peer));
    this.#forward({ to: request.from.name, response: { ...reply, from: this.#qualify(reply.from), watched } });
    return true;
  }

  #forward(envelope: Envelope): void {
    if (this.#sites.own !== HOME) return [...this.#links].at(-1)?.send(envelope);
    const route = siteOf(envelope.to) === HOME ? envelope.to.slice(HOME.length + 1) : this.#routes.get(envelope.to);
    if (typeof route === "object") return route.send(envelope);
    const nextHop = route && this.#sync.peers.pool.get(route);
    if (nextHop) this.#relay(nextHop.address, envelope);
  }

  /** Between sites, both the name and the address of a replica are `site/replica`. */
  #qualify<Peer extends RememberedPeer>(peer: Peer): Peer {
    const name = siteOf(peer.name) === undefined ? `${this.#sites.own}/${peer.name}` : peer.name;
    return { ...peer, name, address: name };
  }
}
