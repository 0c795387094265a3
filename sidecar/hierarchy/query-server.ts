import type { SiteSettings } from "../../crds/cache-site.ts";
import { type Address, compileNetworks } from "../http/address.ts";
import { type DatagramHandler, UdpPort } from "../listen/udp-port.ts";
import type { HtcpPort } from "../purge/api/htcp.ts";
import type { Context, PreparedChange } from "../runtime/component.ts";
import type { HierarchyMetrics } from "./metrics.ts";
import type { PresenceCheck } from "./presence.ts";
import { type ProtocolName, QUERY_PROTOCOLS } from "./protocols.ts";

/** Each may wait for the disk, a name or another replica. */
const MAX_AT_ONCE = 512;

/** Answers other caches' queries. The HTCP port is the pool's, since purges come to the same one. */
export class QueryServer {
  readonly #holdings: PresenceCheck;
  readonly #meter: HierarchyMetrics;
  readonly #icp: UdpPort;
  readonly #htcp: HtcpPort;
  #isListed: (sender: Address) => boolean = () => false;
  #atOnce = 0;

  constructor(context: Context, holdings: PresenceCheck, htcp: HtcpPort, meter: HierarchyMetrics) {
    this.#holdings = holdings;
    this.#meter = meter;
    this.#icp = new UdpPort(context, "icp", this.#responder("Icp"));
    this.#htcp = htcp;
  }

  addresses(): { icp: string | undefined; htcp: string | undefined } {
    return { icp: this.#icp.address(), htcp: this.#htcp.onQuery && this.#htcp.address() };
  }

  async prepare({ hierarchy }: SiteSettings): Promise<PreparedChange> {
    const { from = [], icp, htcp } = hierarchy?.answer ?? {};
    const isListed = compileNetworks(from);
    const { commit, abandon } = await this.#icp.prepare(icp?.port, "spec.hierarchy.answer.icp.port");
    return {
      abandon,
      commit: () => {
        this.#isListed = isListed;
        this.#htcp.onQuery = htcp && this.#responder("Htcp");
        commit();
      },
    };
  }

  close(): void {
    this.#htcp.onQuery = undefined;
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
