import type { TrustSettings } from "../../../crds/site/listeners.ts";
import { type Address, compileNetworks, parseAddress } from "../../http/address.ts";
import type { Forwarding } from "../../http/client-request.ts";
import type { Fields } from "../../http/fields.ts";

/** Undefined unless the peer is a trusted proxy. The client is then the peer, and no header counts. */
export type ReadForwarding = (peer: Address, headers: Fields) => Forwarding | undefined;

/** An address as proxies write it: bare, or with a port, and then in brackets if it is IPv6. */
function parseNode(text: string): Address | undefined {
  return (
    parseAddress(text) ??
    parseAddress(/^\[(.+)\](?::[\w.-]+)?$|^([0-9.]+):[\w.-]+$/.exec(text)?.slice(1).join("") ?? "")
  );
}

function schemeOf(text: string | undefined): Forwarding["scheme"] {
  const name = text?.toLowerCase();
  if (name === "https" || name === "wss") return "https";
  return name === "http" || name === "ws" ? "http" : undefined;
}

/** The last member of a list. The nearest proxy wrote it, while earlier ones may be the client's own. */
function lastOf(list: string | undefined): string | undefined {
  return list?.slice(list.lastIndexOf(",") + 1).trim() || undefined;
}

/** One element of Forwarded (RFC 7239). None of the values that matter here can hold a comma or a semicolon. */
function parameters(element: string): Map<string, string> {
  const pairs = element.split(";").map((pair): [string, string] => {
    const [name = "", value = ""] = pair.trim().split("=");
    return [name.toLowerCase(), value.replace(/^"(.*)"$/, "$1")];
  });
  return new Map(pairs);
}

export function compileTrust({ trustedProxies = [], trustedHeader }: TrustSettings): ReadForwarding {
  if (trustedProxies.length === 0) return () => undefined;
  const isTrusted = compileNetworks(trustedProxies);

  /**
   * Goes through a list from the right for as long as each hop is trusted. Cutting at commas, with no regard for
   * quotes, keeps a client's unclosed quote from swallowing what a proxy appended. A hop that cannot be read ends the
   * walk at the proxy that reported it.
   */
  function walk(peer: Address, list: string, read: (member: string) => Address | undefined): Address {
    let client = peer;
    for (let end = list.length; end > 0;) {
      const comma = list.lastIndexOf(",", end - 1);
      const member = list.slice(comma + 1, end).trim();
      end = comma;
      if (member === "") continue;
      const hop = read(member);
      if (!hop) break;
      client = hop;
      if (!isTrusted(hop)) break;
    }
    return client;
  }

  function fromForwarded(peer: Address, list: string): Forwarding {
    const found: Forwarding = { client: peer, scheme: undefined, authority: undefined, port: undefined };
    found.client = walk(peer, list, (element) => {
      const values = parameters(element);
      found.scheme = schemeOf(values.get("proto")) ?? found.scheme;
      found.authority = values.get("host") || found.authority;
      return parseNode(values.get("for") ?? "");
    });
    return found;
  }

  return (peer, headers) => {
    if (!isTrusted(peer)) return undefined;
    if (trustedHeader === "Forwarded") return fromForwarded(peer, headers.get("forwarded") ?? "");
    const hops = headers.get("x-forwarded-for");
    const forwarded = hops === undefined && !trustedHeader ? headers.get("forwarded") : undefined;
    if (forwarded !== undefined) return fromForwarded(peer, forwarded);
    const port = Number(lastOf(headers.get("x-forwarded-port")) ?? 0);
    return {
      client: walk(peer, hops ?? "", parseNode),
      scheme: schemeOf(lastOf(headers.get("x-forwarded-proto"))),
      authority: lastOf(headers.get("x-forwarded-host")),
      port: Number.isInteger(port) && port > 0 && port <= 65535 ? port : undefined,
    };
  };
}
