import type { SiteSettings } from "../../../crds/cache-site.ts";
import { type Address, formatEndpoint } from "../../http/address.ts";
import { compileAuthorityParser, type DeclaredPorts } from "../../http/authority.ts";
import { ClientRequest } from "../../http/client-request.ts";
import type { Problem } from "../../http/local-response.ts";
import type { RawRequest } from "../../http/raw-request.ts";
import { isPurge, type Request } from "../../http/request.ts";
import { REQUEST_FAULTS } from "../../listen/faults.ts";
import { compileTrust } from "./client-address.ts";

export const ABSOLUTE_FORM = /^https?:\/\/([^/?#]*)(.*)$/is;

export interface Identifier {
  /** Validates the request's host and target, and determines its client and scheme. */
  identify(raw: RawRequest): ClientRequest | Problem;
  /** The client of a request that could not be identified. */
  clientOf(raw: RawRequest): Address;
}

export function compileIdentify(site: SiteSettings, declaredPorts?: DeclaredPorts): Identifier {
  const readForwarding = compileTrust(site);
  const parseAuthority = compileAuthorityParser(site.hosts, declaredPorts);
  const firstHost = site.hosts?.find((host) => !host.includes("*"));

  /** Parses the authority that a request is for. `named` is the one in its target or its Host, if it has one. */
  function authorityOf(raw: RawRequest, scheme: Request["scheme"], named?: string, forwarded?: string) {
    const { server, serverPort } = raw.connection.ends;
    const text = forwarded ?? (named || (firstHost ?? formatEndpoint(server.text, serverPort)));
    const parsed = parseAuthority(scheme, text);
    // A purge that names no host, on a site that lists none, is for every host.
    return parsed && !named && !firstHost && isPurge(raw.head.method) ? { ...parsed, host: "" } : parsed;
  }

  function requestFor(raw: RawRequest, target: string, named: string | undefined): ClientRequest | Problem {
    const { head, connection } = raw;
    if (target.includes("#")) return REQUEST_FAULTS.target;
    const forwarding = readForwarding(connection.ends.client, head.headers);
    // The scheme in an absolute target is only the client's claim, so it does not count.
    const scheme = forwarding?.scheme ?? (connection.secure ? "https" : "http");
    const authority = authorityOf(raw, scheme, named, forwarding?.authority);
    if (!authority) return REQUEST_FAULTS.host;
    const request = new ClientRequest(raw, target, authority, forwarding);
    // To an origin written in C, the path would end at a NUL.
    return request.unusualPath !== undefined && request.path.includes("\0") ? REQUEST_FAULTS.target : request;
  }

  function identify(raw: RawRequest): ClientRequest | Problem {
    const { method, target, version, headers } = raw.head;
    // RFC 9112 §3.2. Two Host lines come joined by a comma, which no authority holds.
    const host = headers.get("host");
    if (host === undefined && version === "1.1") return REQUEST_FAULTS.host;
    if (target.charCodeAt(0) === 0x2f || (target === "*" && method === "OPTIONS")) return requestFor(raw, target, host);
    const [, authority, rest = ""] = ABSOLUTE_FORM.exec(target) ?? [];
    if (!authority) return REQUEST_FAULTS.target;
    // The target's authority wins, but Host must still be valid, which does not depend on the scheme.
    if (host && !parseAuthority("http", host)) return REQUEST_FAULTS.host;
    return requestFor(raw, rest.startsWith("/") ? rest : `/${rest}`, authority);
  }

  return {
    identify,
    clientOf: ({ connection, head }) =>
      readForwarding(connection.ends.client, head.headers)?.client ?? connection.ends.client,
  };
}
