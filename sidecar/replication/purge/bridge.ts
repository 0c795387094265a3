import { setTimeout as sleep } from "node:timers/promises";
import type { SiteSettings } from "../../../crds/cache-site.ts";
import type { PurgeService } from "../../purge/service.ts";
import { HOME, type SiteTopology } from "../../purge/sync/sites.ts";
import type { Component } from "../../runtime/component.ts";
import type { SiteLinks, TopicChannel } from "../link/links.ts";
import { type Envelope, parseBridgeMessage, PURGE_TOPIC } from "./messages.ts";
import { type PurgeLink, PurgeRouter } from "./router.ts";

const CHECK_IN_MS = 3000;
const GOODBYE_MS = 1000;

/** Carries purges between this site and those that it is linked to. */
export interface PurgeBridge extends Component {
  /** A remote with a link waits, for a bounded time, until it may trust what it stores. */
  start(): Promise<void>;
  /** Tells the other sites that this replica takes no more purges. Call it while the links are still open. */
  stop(): Promise<void>;
}

function sitesOf({ replicaOf, remotes = [], purge }: SiteSettings): SiteTopology {
  if (replicaOf) return { own: replicaOf.name, others: [], isPassive: !purge?.from && !purge?.tokenSecretRef };
  const others = remotes.filter(({ role }) => role !== "Mirror").map(({ name }) => name);
  return { own: HOME, others, isPassive: false };
}

function gateOn(channel: TopicChannel): PurgeLink {
  const { role, site } = channel.link.other;
  let isFull = false;
  return {
    site: role === "Home" ? HOME : site,
    send(message) {
      // The exchange repeats what it needs to, so a slow link is not made slower.
      if ((isFull && !("roster" in message)) || channel.send(message) || isFull) return;
      isFull = true;
      void channel.drained().then(() => (isFull = false));
    },
  };
}

async function waitFor(isDone: () => boolean, limitMs: number): Promise<void> {
  const deadlineMs = performance.now() + limitMs;
  while (!isDone() && performance.now() < deadlineMs) await sleep(5);
}

export function createPurgeBridge(service: PurgeService, links: SiteLinks): PurgeBridge {
  const { sync: exchange } = service;
  const border = new PurgeRouter({
    exchange,
    relay: (address, letter) => service.transport.relay(address, letter),
    onRoster: ({ maxDelayMs }) => service.setMaxDelay({ home: maxDelayMs }),
  });
  let answersSinceClose = 0;
  service.sendAbroad = (address, ask) => border.send(address, ask);
  service.on("members", (members) => border.setMembers(members));
  service.transport.onRelay = (letter, via) => border.relayed(letter as Envelope, via);

  links.topic(PURGE_TOPIC, (channel) => {
    // A backup's links are for its copies alone; purges always go by way of the home.
    if (exchange.peers.sites.own !== HOME && channel.link.other.role !== "Home") return { message() {} };
    const gate = gateOn(channel);
    border.open(gate);
    return {
      message(raw) {
        const message = parseBridgeMessage(raw);
        if (exchange.isClosed && "answer" in message) answersSinceClose++;
        border.take(gate, message);
      },
      close: () => border.close(gate),
    };
  });
  const isLinkedRemote = (): boolean => exchange.peers.sites.own !== HOME && links.live.size > 0;

  return {
    prepare: ({ config }) => ({
      commit() {
        const sites = sitesOf(config.site);
        if (sites.own === HOME) service.setMaxDelay({ home: undefined });
        border.setSites(sites);
      },
    }),
    start: () => waitFor(() => !isLinkedRemote() || exchange.lease.holds(), CHECK_IN_MS),
    stop() {
      exchange.close();
      return waitFor(() => !isLinkedRemote() || answersSinceClose > 0, GOODBYE_MS);
    },
  };
}
