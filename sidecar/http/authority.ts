import { isIPv6 } from "node:net";
import { flatten } from "../runtime/flatten.ts";
import { compileHosts } from "./match.ts";
import type { Request } from "./request.ts";

/** The scheme and authority that a request is for. */
export interface Authority extends Pick<Request, "scheme" | "host" | "authority" | "keyBase"> {
  /** The port that the client named, or the scheme's default. */
  readonly port: number;
  /** Whether the host is among the site's. */
  readonly served: boolean;
}

/** Undefined if the authority is not valid. */
export type ParseAuthority = (scheme: Request["scheme"], authority: string) => Authority | undefined;

const AUTHORITY = /^(?:([a-z0-9_-]+(?:\.[a-z0-9_-]+)*)\.?|\[([0-9a-f:.]+)\])(?::([0-9]{0,5}))?$/;
const DEFAULT_PORT = { http: 80, https: 443 };
const MAX_AUTHORITY_LENGTH = 260;
/** Clients choose the names, so the cache of parsed ones is bounded, and emptied when it is full. */
const MAX_CACHED = 512;

/** For each port that a listener has bound, the one that it declares. They differ under `spindrift up`. */
export type DeclaredPorts = Map<number, number>;

export function compileAuthorityParser(
  hosts: string[] | undefined,
  declaredPorts: DeclaredPorts = new Map(),
): ParseAuthority {
  const serves = hosts ? compileHosts(hosts) : () => true;
  const known = { http: new Map<string, Authority>(), https: new Map<string, Authority>() };

  function parse(scheme: Request["scheme"], text: string): Authority | undefined {
    const [, name, literal = "", digits] = AUTHORITY.exec(text.toLowerCase()) ?? [];
    const port = digits ? Number(digits) : DEFAULT_PORT[scheme];
    if ((name === undefined && !isIPv6(literal)) || port > 65535) return undefined;
    const host = name ?? `[${literal}]`;
    const withPort = (number: number): string => (number === DEFAULT_PORT[scheme] ? host : `${host}:${number}`);
    const keyBase = `${scheme}://${withPort(declaredPorts.get(port) ?? port)}`;
    return { scheme, host, authority: withPort(port), keyBase, port, served: serves(host) };
  }

  function find(scheme: Request["scheme"], authority: string): Authority | undefined {
    const cache = scheme === "http" ? known.http : known.https;
    let parsed = cache.get(authority);
    if (parsed || authority.length > MAX_AUTHORITY_LENGTH) return parsed;
    // A copy, since a slice would keep the whole of its request in memory.
    const text = flatten(authority);
    parsed = parse(scheme, text);
    if (cache.size === MAX_CACHED) cache.clear();
    if (parsed) cache.set(text, parsed);
    return parsed;
  }

  // Most requests name the same host as the one before, and comparing a text is cheaper than hashing it.
  let last: Authority | undefined;
  return (scheme, authority) =>
    last?.authority === authority && last.scheme === scheme ? last : (last = find(scheme, authority));
}
