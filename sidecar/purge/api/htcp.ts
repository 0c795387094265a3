import { htcpPortOf } from "../../../crds/site/hierarchy.ts";
import type { Address } from "../../http/address.ts";
import { Fields } from "../../http/fields.ts";
import { HTCP_OPCODES, type HtcpMessage, readHtcp, replyTo, specifierOf } from "../../listen/htcp.ts";
import { type DatagramHandler, UdpPort } from "../../listen/udp-port.ts";
import type { Component, Context, Current } from "../../runtime/component.ts";
import { splitUrl } from "./admin-route.ts";
import type { PurgeApi } from "./api.ts";

/** The site's one HTCP port, which follows `spec.purge.htcp` and `spec.hierarchy.answer.htcp` through edits. */
export interface HtcpPort extends Component {
  address(): string | undefined;
}

/** Handles a CLR request (RFC 2756 §6.5). Its method is ignored: MediaWiki says HEAD and means the GET entry. */
async function clear(message: HtcpMessage | undefined, sender: Address, api: PurgeApi): Promise<Buffer | undefined> {
  if (!api.rules().allows(sender, Fields.none)) return void api.countRefusal("forbidden");
  const url = message?.opcode === HTCP_OPCODES.clr && !message.isReply ? specifierOf(message)?.url : undefined;
  const named = url === undefined ? undefined : splitUrl(url);
  const urls = named ? api.rules().resolve(named) : [];
  if (!message || urls.length === 0) return void api.countRefusal("not-understood");
  const names = urls.flatMap(api.namesOf);
  const { status } = await api.submit([{ effect: "hard", scope: "url", names }]);
  return message.flag && status !== 503 ? replyTo(message, 0) : undefined;
}

/** `queries` answers what is not a purge, on a site that answers its neighbours by HTCP. */
export function createHtcpPort(
  context: Context,
  api: PurgeApi,
  queries: Current<DatagramHandler | undefined>,
): HtcpPort {
  let takesPurges = false;
  const port = new UdpPort(context, "htcp", async (datagram, sender) => {
    const message = readHtcp(datagram);
    if (queries.current && message?.opcode !== HTCP_OPCODES.clr) return queries.current(datagram, sender);
    return takesPurges ? clear(message, sender, api) : void api.countRefusal("forbidden");
  });
  return {
    async prepare({ config: { site } }) {
      const wanted = htcpPortOf(site);
      const { commit, abandon } = await port.prepare(wanted?.port, `${wanted?.path.join(".")}.port`);
      return {
        abandon,
        commit() {
          takesPurges = site.purge?.htcp !== undefined;
          commit();
        },
      };
    },
    address: () => port.address(),
    close: async () => port.close(),
  };
}
