import type { SiteSettings } from "../../../crds/cache-site.ts";
import { type Address, formatEndpoint } from "../../http/address.ts";
import { compileAuthorityParser, type DeclaredPorts } from "../../http/authority.ts";
import { ClientRequest } from "../../http/client-request.ts";
import type { Problem } from "../../http/local-response.ts";
import type { RawRequest } from "../../http/raw-request.ts";
import { isPurge } from "../../http/request.ts";
import { REQUEST_FAULTS } from "../../listen/faults.ts";
import { compileTrust } from "./client-address.ts";

export const ABSOLUTE_FORM = /^https?:\/\/([^/?#]*)(.*)$/is;

export interface Identifier {
  /** Works out who asks for what. */
  identify(arrival: RawRequest): ClientRequest | Problem;
  /** Who asks, where it is not clear for what. */
  clientOf(arrival: RawRequest): Address;
}

export function compileIdentify(site: SiteSettings, declaredPorts?: DeclaredPorts): Identifier {
  const readForwarding = compileTrust(site);
  const findPlace = compileAuthorityParser(site.hosts, declaredPorts);
  const firstHost = site.hosts?.find((host) => !host.includes("*"));

  function identify(arrival: RawRequest): ClientRequest | Problem {
    const { head, connection: link } = arrival;
    let { target } = head;
    const forwarding = readForwarding(link.ends.client, head.headers);
    // The scheme in an absolute target is only the client's word, so it does not count.
    const scheme = forwarding?.scheme ?? (link.secure ? "https" : "http");

    // RFC 9112 §3.2. Two Host lines come joined by a comma, which no authority holds.
    let named = head.headers.get("host");
    if (named === undefined && head.version === "1.1") return REQUEST_FAULTS.host;
    if (target.charCodeAt(0) !== 0x2f && !(target === "*" && head.method === "OPTIONS")) {
      const [, authority, rest = ""] = ABSOLUTE_FORM.exec(target) ?? [];
      if (!authority) return REQUEST_FAULTS.target;
      if (named && !findPlace(scheme, named)) return REQUEST_FAULTS.host;
      named = authority;
      target = rest.startsWith("/") ? rest : `/${rest}`;
    }
    if (target.includes("#")) return REQUEST_FAULTS.target;

    const authority =
      forwarding?.authority ?? (named || (firstHost ?? formatEndpoint(link.ends.server.text, link.ends.serverPort)));
    let place = findPlace(scheme, authority);
    if (!place) return REQUEST_FAULTS.host;
    // A purge that names no host, on a site that lists none, is for every host.
    if (!named && !firstHost && isPurge(head.method)) place = { ...place, host: "" };
    const visit = new ClientRequest(arrival, target, place, forwarding);
    // To an origin written in C, the path would end there.
    return visit.unusualPath !== undefined && visit.path.includes("\0") ? REQUEST_FAULTS.target : visit;
  }

  return {
    identify,
    clientOf: ({ connection: link, head }) =>
      readForwarding(link.ends.client, head.headers)?.client ?? link.ends.client,
  };
}
