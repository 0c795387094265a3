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

interface RequestTarget {
  scheme: Request["scheme"];
  authority: string;
  target: string;
}

/** Fields for a site's own origins. A destination would trust them as if its own reverse proxy had set them. */
const ORIGIN_ONLY_FIELDS = ["x-forwarded-proto", "x-forwarded-host", "x-forwarded-port", "x-real-ip"];

/** RFC 9112 §3.2. Where the target has an authority, Host does not count. */
function requestTargetOf(
  { head: { method, target, headers }, connection }: RawRequest,
  intercepts: boolean,
): RequestTarget | Problem {
  if (method === "CONNECT") {
    if (intercepts) return REQUEST_FAULTS.connect;
    return /:[0-9]+$/.test(target) ? { scheme: "https", authority: target, target: "" } : REQUEST_FAULTS.target;
  }
  const own = connection.secure ? "https" : "http";
  if (target.startsWith("/")) {
    if (!intercepts && !isPurge(method)) return NOT_ABSOLUTE;
    return { scheme: own, authority: headers.get("host") ?? "", target };
  }
  const [, authority, rest = ""] = ABSOLUTE_FORM.exec(target) ?? [];
  if (!authority) return REQUEST_FAULTS.target;
  const scheme = intercepts ? own : target[4] === ":" ? "http" : "https";
  return { scheme, authority, target: rest.startsWith("/") ? rest : `/${rest}` };
}

export function interceptingListeners({ listeners }: SiteSettings): Set<string> {
  return new Set(listeners.filter(({ intercept }) => intercept).map(({ name }) => name));
}

/** Identifies a proxy request: its client, and the URL or tunnel that it asks for. */
export function compileProxyIdentify(site: SiteSettings): Identifier["identify"] {
  const readForwarding = compileTrust(site);
  const parseAuthority = compileAuthorityParser(undefined);
  const intercepting = interceptingListeners(site);
  const unsent = site.forward?.forwardedFor ? ORIGIN_ONLY_FIELDS : [...ORIGIN_ONLY_FIELDS, "x-forwarded-for"];
  const stripForwarding: HeaderEdit = (headers) => headers.without(unsent);

  return (raw) => {
    const { head, connection } = raw;
    const named = requestTargetOf(raw, intercepting.has(connection.listener.name));
    if (isProblem(named)) return named;
    if (named.target.includes("#")) return REQUEST_FAULTS.target;
    const authority = parseAuthority(named.scheme, named.authority);
    if (!authority) return REQUEST_FAULTS.host;
    // A trusted proxy says who the client is. Only the request says where it goes.
    const forwarding = readForwarding(connection.ends.client, head.headers);
    const request = new ClientRequest(raw, named.target, authority, forwarding && { ...forwarding, port: undefined });
    if (request.unusualPath !== undefined && request.path.includes("\0")) return REQUEST_FAULTS.target;
    request.isProxied = true;
    request.editHeaders(stripForwarding);
    return request;
  };
}
