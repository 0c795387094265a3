import type { Bundle, SiteConfig } from "../../crds/rendered.ts";
import { type Address, compileNetworks } from "../http/address.ts";
import type { ClientRequest } from "../http/client-request.ts";
import type { Handler } from "../http/request.ts";
import type { Stage } from "../http/stage.ts";
import { type DatagramHandler, UdpPort } from "../listen/udp-port.ts";
import type { Component, Context, PreparedChange } from "../runtime/component.ts";
import type { HierarchyMetrics } from "./metrics.ts";
import { PresenceCheck, type PresenceDependencies } from "./presence.ts";
import { type ProtocolName, QUERY_PROTOCOLS } from "./protocols.ts";

/** Each may wait for the disk, a name or another replica. */
const MAX_AT_ONCE = 512;

/** The server side of a hierarchy, which tells other caches what the pool has. */
export class QueryServer implements Component {
  /** Set while the site answers by HTCP. That port also takes purges, so it is not opened here. */
  htcpHandler: DatagramHandler | undefined;
  readonly #holdings: PresenceCheck;
  readonly #meter: HierarchyMetrics;
  readonly #icp: UdpPort;
  #isListed: (sender: Address) => boolean = () => false;
  #atOnce = 0;

  constructor(context: Context, dependencies: PresenceDependencies, meter: HierarchyMetrics) {
    this.#holdings = new PresenceCheck(dependencies, context.host.replica);
    this.#meter = meter;
    this.#icp = new UdpPort(context, "icp", this.#responder("Icp"));
  }

  get onlyIfCached(): Stage<Handler<ClientRequest>> {
    return this.#holdings.onlyIfCached;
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

  /** A stranger gets nothing, not even ICP's DENIED: a sender's address can be forged, to aim replies at another. */
  #responder(protocol: ProtocolName): DatagramHandler {
    const label = protocol.toLowerCase();
    return async (datagram, sender) => {
      if (!this.#isListed(sender)) return void this.#meter.answered(label, "refused");
      const query = QUERY_PROTOCOLS[protocol].readQuery(datagram);
      if (!query) return void this.#meter.answered(label, "malformed");
      if (this.#atOnce >= MAX_AT_ONCE) return void this.#meter.answered(label, "dropped");
      this.#atOnce++;
      const isHit = await this.#holdings.has(query, sender).finally(() => this.#atOnce--);
      this.#meter.answered(label, isHit ? "hit" : "miss");
      return query.reply(isHit);
    };
  }
}
