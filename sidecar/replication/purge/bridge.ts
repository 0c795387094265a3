import type { SiteSettings } from "../../../crds/cache-site.ts";
import type { PurgeService } from "../../purge/service.ts";
import { HOME, type SiteTopology } from "../../purge/sync/sites.ts";
import type { Component } from "../../runtime/component.ts";
import { pollUntil } from "../../runtime/wait.ts";
import type { SiteLinks, TopicChannel } from "../link/links.ts";
import { encodeBridgeMessage, parseBridgeMessage, PURGE_TOPIC } from "./messages.ts";
import { type PurgeLink, PurgeRouter } from "./router.ts";

const FIRST_LEASE_MS = 3000;
const GOODBYE_MS = 1000;

/** Carries purges between this site and those that it is linked to. */
export interface PurgeBridge extends Component {
  /** In a remote with a link, waits a bounded time for the purge lease, so that stored copies can be used. */
  start(): Promise<void>;
  /** Tells the other sites that this replica takes no more purges. Call it while the links are still open. */
  stop(): Promise<void>;
}

function sitesOf({ replicaOf, remotes = [], purge }: SiteSettings): SiteTopology {
  if (replicaOf) return { own: replicaOf.name, others: [], isPassive: !purge?.from && !purge?.tokenSecretRef };
  const others = remotes.filter(({ role }) => role !== "Mirror").map(({ name }) => name);
  return { own: HOME, others, isPassive: false };
}

function purgeLinkOn(channel: TopicChannel): PurgeLink {
  const { role, site } = channel.link.other;
  let isFull = false;
  return {
    site: role === "Home" ? HOME : site,
    send(message) {
      // Envelopes are dropped while the link is congested, since the protocol sends again whatever is still needed.
      if (isFull && !("homeMembers" in message)) return;
      if (channel.send(encodeBridgeMessage(message)) || isFull) return;
      isFull = true;
      void channel.drained().then(() => (isFull = false));
    },
  };
}

export function createPurgeBridge(service: PurgeService, links: SiteLinks): PurgeBridge {
  const { sync, transport } = service;
  const router = new PurgeRouter(sync, (address, envelope) => transport.relay(address, envelope));
  let responsesSinceClose = 0;
  service.on("crossSiteRequest", (to, request) => router.send(to, request));
  service.on("members", (members) => router.setMembers(members));
  transport.on("relay", (envelope, via) => router.handleRelayed(envelope, via));

  links.topic(PURGE_TOPIC, (channel) => {
    // Links to a backup carry only its copies. Purges always go through the home.
    if (sync.peers.sites.own !== HOME && channel.link.other.role !== "Home") return {};
    const link = purgeLinkOn(channel);
    router.addLink(link);
    return {
      message(raw) {
        const message = parseBridgeMessage(raw);
        if (sync.isClosed && "response" in message) responsesSinceClose++;
        if (link.site === HOME && "homeMembers" in message)
          service.setMaxDelay({ home: message.homeMembers.maxDelayMs });
        router.handle(link, message);
      },
      close: () => router.removeLink(link),
    };
  });
  const isLinkedRemote = (): boolean => sync.peers.sites.own !== HOME && links.live.size > 0;

  return {
    prepare: ({ config }) => ({
      commit() {
        const sites = sitesOf(config.site);
        if (sites.own === HOME) service.setMaxDelay({ home: undefined });
        router.setSites(sites);
      },
    }),
    start: () => pollUntil(() => !isLinkedRemote() || sync.lease.holds(), FIRST_LEASE_MS),
    stop() {
      sync.close();
      return pollUntil(() => !isLinkedRemote() || responsesSinceClose > 0, GOODBYE_MS);
    },
  };
}
