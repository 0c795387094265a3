import type { Bundle, SiteConfig } from "../../crds/rendered.ts";
import { type Address, compileNetworks } from "../http/address.ts";
import { type DatagramHandler, UdpPort } from "../listen/udp-port.ts";
import type { Component, Context, PreparedChange } from "../runtime/component.ts";
import type { HierarchyMetrics } from "./metrics.ts";
import { PresenceCheck, type PresenceDependencies } from "./presence.ts";
import { type ProtocolName, QUERY_PROTOCOLS } from "./protocols.ts";

/** The most queries in progress. Each may wait for the disk, a DNS look-up or another replica. */
const MAX_CONCURRENT = 512;

/** The server side of a hierarchy, which tells other caches what the pool has. */
export class QueryServer implements Component {
  /** Set while the site answers by HTCP. That port also takes purges, so it is not opened here. */
  htcpHandler: DatagramHandler | undefined;
  readonly onlyIfCached: PresenceCheck["onlyIfCached"];
  readonly #presence: PresenceCheck;
  readonly #metrics: HierarchyMetrics;
  readonly #icp: UdpPort;
  #isListed: (sender: Address) => boolean = () => false;
  #concurrent = 0;

  constructor(context: Context, deps: PresenceDependencies, metrics: HierarchyMetrics) {
    this.#presence = new PresenceCheck(deps, context.host.replica);
    this.onlyIfCached = this.#presence.onlyIfCached;
    this.#metrics = metrics;
    this.#icp = new UdpPort(context, "icp", this.#responder("Icp"));
  }

  icpAddress(): string | undefined {
    return this.#icp.address();
  }

  async prepare({ config }: Bundle<SiteConfig>): Promise<PreparedChange> {
    const { from = [], icp, htcp } = config.site.hierarchy?.answer ?? {};
    const isListed = compileNetworks(from);
    const { commit, abandon } = await this.#icp.prepare(icp?.port, "spec.hierarchy.answer.icp.port");
    return {
      abandon,
      commit: () => {
        this.#isListed = isListed;
        this.htcpHandler = htcp && this.#responder("Htcp");
        commit();
      },
    };
  }

  async close(): Promise<void> {
    this.#icp.close();
  }

  /** An unlisted sender gets no reply, not even ICP's DENIED: its address may be forged, to aim replies at a victim. */
  #responder(protocol: ProtocolName): DatagramHandler {
    const label = protocol.toLowerCase();
    return async (datagram, sender) => {
      if (!this.#isListed(sender)) return void this.#metrics.answered(label, "refused");
      const query = QUERY_PROTOCOLS[protocol].readQuery(datagram);
      if (!query) return void this.#metrics.answered(label, "malformed");
      if (this.#concurrent >= MAX_CONCURRENT) return void this.#metrics.answered(label, "dropped");
      this.#concurrent++;
      const isHit = await this.#presence.has(query, sender).finally(() => this.#concurrent--);
      this.#metrics.answered(label, isHit ? "hit" : "miss");
      return query.reply(isHit);
    };
  }
}
