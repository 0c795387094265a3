import { isIP } from "node:net";
import { httpUrl } from "../../../crds/fields/network.ts";
import { validateCaBundle } from "../../../crds/site/origin-tls.ts";
import { asDuration, parseInteger, parsePort, parseSeconds } from "../amounts.ts";
import { type ConfigBlock, oneOf, type Sourced } from "../directives.ts";
import type { AclRule } from "../match/access.ts";
import { all, type Region } from "../match/request-set.ts";
import { type Directive, ImportError } from "../report.ts";
import type { AclUse } from "./acls.ts";
import { identitySecret } from "./listeners.ts";
import { SquidOptions } from "./read.ts";
import type { SquidSite } from "./site.ts";

export interface CachePeer {
  source: Directive;
  name: string;
  host: string;
  url: string;
  role: "origin" | "parent" | "sibling";
  queryPort: number;
  /** Absent: it is used when those before it have failed. */
  sharing?: "RoundRobin" | "ClientHash" | "UserHash" | "Carp";
  weight?: number;
  options: SquidOptions;
}

const SHARING = {
  carp: "Carp",
  userhash: "UserHash",
  sourcehash: "ClientHash",
  "round-robin": "RoundRobin",
  "weighted-round-robin": "RoundRobin",
} as const;

export function readPeers(conf: ConfigBlock): CachePeer[] {
  const peers = conf.each(
    "cache_peer cache_host",
    ([host = "", type = "", port, queryPort, ...rest], source): CachePeer => {
      const options = new SquidOptions(rest);
      const role = oneOf({ parent: "parent", sibling: "sibling", neighbor: "sibling" })([type]);
      const url = `${options.has("tls", "ssl") ? "https" : "http"}://${isIP(host) === 6 ? `[${host}]` : host.toLowerCase()}:${parsePort(port)}`;
      if (!/^[\w.:[\]-]+$/.test(host) || !httpUrl.safeParse(url).success)
        throw new ImportError("its host is neither a name nor an address");
      const weight = options.take("weight");
      options.take("no-query", "no-digest", "no-netdb-exchange", "default");
      return {
        source,
        name: options.take("name") ?? host,
        host,
        url,
        role: options.has("originserver") && role === "parent" ? "origin" : role,
        queryPort: parseInteger(queryPort, 0, 65_535, "its ICP port"),
        sharing: Object.entries(SHARING).filter(([option]) => options.has(option))[0]?.[1],
        weight: weight === undefined ? undefined : parseInteger(weight, 1, 1000, "its weight"),
        options,
      };
    },
  );
  const names = peers.map(({ value }) => value.name.toLowerCase());
  for (const line of conf.all("cache_peer_access", "cache_peer_domain", "cache_host_domain")) {
    if (!names.includes(line.args[0]?.toLowerCase() ?? "")) conf.report.dropped(line, "no cache_peer has this name");
  }
  return peers.map(({ value }) => value);
}

/** The requests that may go to the peer. */
export function regionsOf({ conf, acls }: SquidSite, { name }: CachePeer, use: AclUse): Region[] {
  const linesFor = (...names: string[]): Directive[] =>
    conf.all(...names).filter(({ args }) => args[0]?.toLowerCase() === name.toLowerCase());
  const byAcl = linesFor("cache_peer_access").map((line) => acls.rule(line, line.args.slice(1), use));
  const byDomain = linesFor("cache_peer_domain", "cache_host_domain").flatMap((source) =>
    source.args.slice(1).map((text): AclRule => {
      return { allows: !text.startsWith("!"), when: acls.domain(text.replace(/^!/, ""), source), source };
    }),
  );
  return all([acls.allowedBy(byAcl, true), acls.allowedBy(byDomain, true)]).lower;
}

export function readTimeout(conf: ConfigBlock, names: string): Sourced<string> | undefined {
  return conf.last(names, (args) => {
    if (parseSeconds(args) === 0) throw new ImportError("a timeout must be above zero");
    return asDuration(parseSeconds(args));
  });
}

function tlsOf(site: SquidSite, { options, source }: CachePeer): object | undefined {
  const { files, report, resources, spec } = site;
  const [authority, certificate] = [options.take("tls-cafile", "sslcafile"), options.take("sslcert")];
  const attempt = <Value>(file: string | undefined, read: (file: string) => Value): Value | undefined =>
    file ? report.attempt(source, () => read(file), "to do") : undefined;
  const tls = {
    serverName: options.take("ssldomain", "tls-domain"),
    clientSecretName: attempt(certificate, (file) => identitySecret(site, file, options.take("sslkey"))),
    caSecretRef: attempt(authority, (file) => {
      const pem = files.readNamed(file);
      if (validateCaBundle(pem)) throw new ImportError(`${file} holds no sound certificate; set tls.caSecretRef`);
      return { name: resources.addSecret(`${spec.name}-ca`, { "ca.crt": pem }), key: "ca.crt" };
    }),
  };
  if (options.has("sslflags", "tls-flags"))
    report.changed(source, "its certificate is always checked; tls can name its authority and its name");
  return Object.values(tls).some(Boolean) ? tls : undefined;
}

/** The fields that origins and neighbours have in common. */
export function connectionFields(site: SquidSite, peer: CachePeer): object {
  const { conf, report } = site;
  const { options, source, host } = peer;
  const number = (name: string): number | undefined =>
    options.has(name)
      ? report.attempt(source, () => parseInteger(options.take(name), 0, 1_000_000, name), "changed")
      : undefined;
  const [seconds, max] = [number("connect-timeout"), number("max-conn")];
  const connect = seconds
    ? asDuration(seconds)
    : (readTimeout(conf, "peer_connect_timeout") ?? readTimeout(conf, "connect_timeout"))?.value;
  const read = readTimeout(conf, "read_timeout")?.value;
  if (/^(127\.|localhost$|::1$)/i.test(host))
    report.toDo(source, "in a pod, loopback is the pod itself; name the server's Service in url");
  return {
    timeouts: (connect ?? read) && { connect, firstByte: read, idle: read },
    connections: max ? { max } : undefined,
    tls: peer.url.startsWith("https:") ? tlsOf(site, peer) : undefined,
  };
}
