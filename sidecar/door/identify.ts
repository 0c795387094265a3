import type { SiteSettings } from "../../crds/cache-site.ts";
import type { Arrival } from "../listen/arrival.ts";
import { FAULTS } from "../listen/faults.ts";
import { type Address, formatEndpoint } from "../message/address.ts";
import type { Problem } from "../message/local-response.ts";
import { compileTrust } from "./client-address.ts";
import { compilePlaces } from "./place.ts";
import { Visit } from "./visit.ts";

export const ABSOLUTE_FORM = /^https?:\/\/([^/?#]*)(.*)$/is;

export function isPurge(method: string): boolean {
  return method === "PURGE" || method === "BAN";
}

export interface Identifier {
  /** Works out who asks for what. */
  identify(arrival: Arrival): Visit | Problem;
  /** Who asks, where it is not clear for what. */
  clientOf(arrival: Arrival): Address;
}

export function compileIdentify(site: SiteSettings, declaredPorts: () => Map<number, number>): Identifier {
  const readForwarding = compileTrust(site);
  const findPlace = compilePlaces(site.hosts, declaredPorts);
  const firstHost = site.hosts?.find((host) => !host.includes("*"));

  function identify(arrival: Arrival): Visit | Problem {
    const { head, link } = arrival;
    let { target } = head;
    const forwarding = readForwarding(link.ends.client, head.headers);
    // The scheme in an absolute target is only the client's word, so it does not count.
    const scheme = forwarding?.scheme ?? (link.secure ? "https" : "http");

    // RFC 9112 §3.2. Two Host lines come joined by a comma, which no authority holds.
    let named = head.headers.get("host");
    if (named === undefined && head.version === "1.1") return FAULTS.host;
    if (target.charCodeAt(0) !== 0x2f && !(target === "*" && head.method === "OPTIONS")) {
      const [, authority, rest = ""] = ABSOLUTE_FORM.exec(target) ?? [];
      if (!authority) return FAULTS.target;
      if (named && !findPlace(scheme, named)) return FAULTS.host;
      named = authority;
      target = rest.startsWith("/") ? rest : `/${rest}`;
    }
    if (target.includes("#")) return FAULTS.target;

    const authority =
      forwarding?.authority ?? (named || (firstHost ?? formatEndpoint(link.ends.server.text, link.ends.serverPort)));
    let place = findPlace(scheme, authority);
    if (!place) return FAULTS.host;
    // A purge that names no host, on a site that lists none, is for every host.
    if (!named && !firstHost && isPurge(head.method)) place = { ...place, host: "" };
    const visit = new Visit(arrival, target, place, forwarding);
    // To an origin written in C, the path would end there.
    return visit.unusualPath !== undefined && visit.path.includes("\0") ? FAULTS.target : visit;
  }

  return {
    identify,
    clientOf: ({ link, head }) => readForwarding(link.ends.client, head.headers)?.client ?? link.ends.client,
  };
}
