import type { SiteSettings } from "../../crds/cache-site.ts";
import { compileTrust } from "../filters/identify/client-address.ts";
import { ABSOLUTE_FORM, type Identifier } from "../filters/identify/identify.ts";
import { compileAuthorityParser } from "../http/authority.ts";
import { ClientRequest, type HeaderEdit } from "../http/client-request.ts";
import { isProblem, type Problem } from "../http/local-response.ts";
import type { RawRequest } from "../http/raw-request.ts";
import { isPurge, type Request } from "../http/request.ts";
import { REQUEST_FAULTS } from "../listen/faults.ts";
import { NOT_ABSOLUTE } from "./refusals.ts";

interface Named {
  scheme: Request["scheme"];
  authority: string;
  target: string;
}

/** What a site tells its own origins. A destination would take these from its own front, and misplace the request. */
const FOR_ORIGINS = ["x-forwarded-proto", "x-forwarded-host", "x-forwarded-port", "x-real-ip"];

/** RFC 9112 §3.2. Where the target has an authority, Host does not count. */
function namedBy(
  { head: { method, target, headers }, connection: link }: RawRequest,
  intercepts: boolean,
): Named | Problem {
  if (method === "CONNECT") {
    if (intercepts) return REQUEST_FAULTS.connect;
    return /:[0-9]+$/.test(target) ? { scheme: "https", authority: target, target: "" } : REQUEST_FAULTS.target;
  }
  const own = link.secure ? "https" : "http";
  if (target.startsWith("/")) {
    if (!intercepts && !isPurge(method)) return NOT_ABSOLUTE;
    return { scheme: own, authority: headers.get("host") ?? "", target };
  }
  const [, authority, rest = ""] = ABSOLUTE_FORM.exec(target) ?? [];
  if (!authority) return REQUEST_FAULTS.target;
  const scheme = intercepts ? own : target[4] === ":" ? "http" : "https";
  return { scheme, authority, target: rest.startsWith("/") ? rest : `/${rest}` };
}

export function interceptingNames({ listeners }: SiteSettings): Set<string> {
  return new Set(listeners.filter(({ intercept }) => intercept).map(({ name }) => name));
}

/** Works out who asks a proxy for what. */
export function compileProxyIdentify(site: SiteSettings): Identifier["identify"] {
  const readForwarding = compileTrust(site);

  const findPlace = compileAuthorityParser(undefined);
  const intercepting = interceptingNames(site);
  const unsent = site.forward?.forwardedFor ? FOR_ORIGINS : [...FOR_ORIGINS, "x-forwarded-for"];
  const discreetly: HeaderEdit = (headers) => headers.without(unsent);

  return (arrival) => {
    const { head, connection: link } = arrival;
    const named = namedBy(arrival, intercepting.has(link.listener.name));
    if (isProblem(named)) return named;
    if (named.target.includes("#")) return REQUEST_FAULTS.target;
    const place = findPlace(named.scheme, named.authority);
    if (!place) return REQUEST_FAULTS.host;
    // A trusted proxy says who the client is. Only the request says where it goes.
    const forwarding = readForwarding(link.ends.client, head.headers);
    const visit = new ClientRequest(arrival, named.target, place, forwarding && { ...forwarding, port: undefined });
    if (visit.unusualPath !== undefined && visit.path.includes("\0")) return REQUEST_FAULTS.target;
    visit.isProxied = true;
    visit.editHeaders(discreetly);
    return visit;
  };
}
