import type { SiteSettings } from "../../crds/cache-site.ts";
import { compileTrust } from "../door/client-address.ts";
import { ABSOLUTE_FORM, type Identifier, isPurge } from "../door/identify.ts";
import { compilePlaces } from "../door/place.ts";
import { type Edit, Visit } from "../door/visit.ts";
import type { Arrival } from "../listen/arrival.ts";
import { FAULTS } from "../listen/faults.ts";
import type { Problem } from "../message/local-response.ts";
import type { Request } from "../message/request.ts";
import { NOT_ABSOLUTE } from "./refusals.ts";

interface Named {
  scheme: Request["scheme"];
  authority: string;
  target: string;
}

/** What a site tells its own origins. A destination would take these from its own front, and misplace the request. */
const FOR_ORIGINS = ["x-forwarded-proto", "x-forwarded-host", "x-forwarded-port", "x-real-ip"];

/** RFC 9112 §3.2. Where the target has an authority, Host does not count. */
function namedBy({ head: { method, target, headers }, link }: Arrival, intercepts: boolean): Named | Problem {
  if (method === "CONNECT") {
    if (intercepts) return FAULTS.connect;
    return /:[0-9]+$/.test(target) ? { scheme: "https", authority: target, target: "" } : FAULTS.target;
  }
  const own = link.secure ? "https" : "http";
  if (target.startsWith("/")) {
    if (!intercepts && !isPurge(method)) return NOT_ABSOLUTE;
    return { scheme: own, authority: headers.get("host") ?? "", target };
  }
  const [, authority, rest = ""] = ABSOLUTE_FORM.exec(target) ?? [];
  if (!authority) return FAULTS.target;
  const scheme = intercepts ? own : target[4] === ":" ? "http" : "https";
  return { scheme, authority, target: rest.startsWith("/") ? rest : `/${rest}` };
}

export function interceptingNames({ listeners }: SiteSettings): Set<string> {
  return new Set(listeners.filter(({ intercept }) => intercept).map(({ name }) => name));
}

/** Works out who asks a proxy for what. */
export function compileIdentify(site: SiteSettings): Identifier["identify"] {
  const readForwarding = compileTrust(site);
  const asNamed = new Map<number, number>();
  const findPlace = compilePlaces(undefined, () => asNamed);
  const intercepting = interceptingNames(site);
  const unsent = site.forward?.forwardedFor ? FOR_ORIGINS : [...FOR_ORIGINS, "x-forwarded-for"];
  const discreetly: Edit = (headers) => headers.without(unsent);

  return (arrival) => {
    const { head, link } = arrival;
    const named = namedBy(arrival, intercepting.has(link.listener.name));
    if ("proxyError" in named) return named;
    if (named.target.includes("#")) return FAULTS.target;
    const place = findPlace(named.scheme, named.authority);
    if (!place) return FAULTS.host;
    // A trusted proxy says who the client is. Only the request says where it goes.
    const forwarding = readForwarding(link.ends.client, head.headers);
    const visit = new Visit(arrival, named.target, place, forwarding && { ...forwarding, port: undefined });
    if (visit.unusualPath !== undefined && visit.path.includes("\0")) return FAULTS.target;
    visit.isProxied = true;
    visit.edit(discreetly);
    return visit;
  };
}
