import { ConfigBlock, type ImportJob, reportUnsupported } from "../directives.ts";
import { UNREAD } from "../files.ts";
import { type Directive, ImportError, ImportReport } from "../report.ts";
import { readLogins, writeSquidAccess } from "./access.ts";
import { Acls } from "./acls.ts";
import { writePurgeAndQueries, writeTrust } from "./clients.ts";
import { writeDelayPools } from "./delay-pools.ts";
import { writeHeaders } from "./headers.ts";
import { writeHierarchy } from "./hierarchy.ts";
import { writeListeners } from "./listeners.ts";
import { writeOrigins } from "./origins.ts";
import { type CachePeer, readPeers } from "./peers.ts";
import { writePolicy } from "./policy.ts";
import { type Accelerator, readAccelerator, readPorts, type SiteMode, type SquidPort } from "./ports.ts";
import { readSquid, SquidOptions } from "./read.ts";
import { writeSettings } from "./settings.ts";
import type { SquidSite } from "./site.ts";
import { SQUID } from "./vocabulary.ts";

const NO_LOGIN = "there is no password file to log in by";
/** What only one mode has a use for. */
const ONLY_FOR: Record<SiteMode, string> = {
  Reverse: "esi_parser httpd_accel_surrogate_id forward_max_tries",
  Forward: "never_direct prefer_direct nonhierarchical_direct hierarchy_stoplist",
};

const FOR_NEIGHBOURS =
  "icp_query_timeout maximum_icp_query_timeout prefer_direct nonhierarchical_direct hierarchy_stoplist";

function impliedOrigin(source: Directive, host: string, port: number): CachePeer {
  const url = `http://${host}:${port}`;
  return { source, name: host, host, url, role: "origin", queryPort: 0, options: new SquidOptions([]) };
}

/** The servers behind the accelerator's ports. Where there are none, those ports fetch whichever host they are asked for. */
function originsFor(
  ports: SquidPort[],
  peers: CachePeer[],
  old: Accelerator | undefined,
  { report }: ImportJob,
): CachePeer[] {
  const own = ports.filter(({ mode }) => mode === "Reverse");
  const marked = peers.filter(({ role }) => role === "origin");
  if (own.length === 0) return [];
  if (old && old.host !== "virtual") return [impliedOrigin(old.source, old.host, old.port), ...marked];
  if (marked.length > 0) return marked;
  const parents = peers.filter(({ role }) => role === "parent");
  for (const { source } of parents)
    report.changed(source, "no peer has originserver, so this parent is taken for the origin");
  if (parents.length > 0) return parents;
  for (const port of own) {
    report.changed(port.source, "no cache_peer is its origin, so it becomes a proxy's listener that routes by Host");
    Object.assign(port, { mode: "Forward", intercepts: true, fixed: {} });
  }
  return [];
}

/** A site has one fixed host and port for its URLs, or none. */
function unifyFixed(ports: SquidPort[], report: ImportReport): SquidPort["fixed"] {
  if (new Set(ports.map((port) => JSON.stringify(port.fixed))).size === 1) return ports[0]!.fixed;
  for (const port of ports.filter(({ fixed }) => Object.keys(fixed).length > 0)) {
    report.changed(port.source, "the ports differ in no-vhost or vport, so each takes a URL's host and port from Host");
    port.fixed = {};
  }
  return {};
}

export function importSquid(job: ImportJob): void {
  const { files, report, resources, name = "squid" } = job;
  const directives = readSquid(job);
  const known = directives.filter(({ key }) => key !== UNREAD);
  reportUnsupported(known, SQUID, report);
  if (!known.some(({ key }) => SQUID.carried.split(/\s+/).includes(key)))
    throw new ImportError("it has no directive of Squid's that describes a site");

  const conf = new ConfigBlock(directives, report);
  const old = readAccelerator(conf);
  const [allPorts, peers] = [readPorts(conf, old), readPeers(conf)];
  if (allPorts.length === 0) throw new ImportError("none of its ports can be read");
  const origins = originsFor(allPorts, peers, old, job);
  const neighbours = peers.filter((peer) => peer.role !== "origin" && !origins.includes(peer));
  const basicAuth = readLogins(conf, job, name);
  const modes = Map.groupBy(allPorts, ({ mode }) => mode);
  const used = new Set<Directive>();

  for (const [mode, ports] of modes) {
    const spec = resources.add("CacheSite", modes.size > 1 && mode === "Forward" ? `${name}-proxy` : name);
    if (mode === "Forward") spec.set("mode", mode);
    const context = { mode, ports, fixed: unifyFixed(ports, report), noLogin: basicAuth ? undefined : NO_LOGIN };
    const acls = new Acls(conf, files, used, context);
    const site: SquidSite = { conf, spec, mode, ports, acls, files, report, resources };
    const portRules = writeListeners(site);
    if (mode === "Reverse") writeOrigins(site, origins);
    writeTrust(site);
    writePurgeAndQueries(site, writeSquidAccess(site, portRules, basicAuth));
    writeHierarchy(site, neighbours);
    for (const write of [writeDelayPools, writeHeaders, writeSettings, writePolicy]) write(site);
  }

  reportUnused(conf, [...modes.keys()], peers, neighbours, origins);
  for (const line of conf.all("acl"))
    if (!used.has(line)) report.notNeeded(line, "nothing that was carried over uses it");
}

/** Reports the directives for a mode or a kind of peer that the configuration does not have. */
function reportUnused(
  conf: ConfigBlock,
  modes: string[],
  peers: CachePeer[],
  neighbours: CachePeer[],
  origins: CachePeer[],
): void {
  for (const [mode, names] of Object.entries(ONLY_FOR))
    if (!modes.includes(mode)) conf.noteAll(names, `it matters only in ${mode} mode`);
  if (neighbours.length === 0) conf.noteAll(FOR_NEIGHBOURS, "there are no neighbours");
  if (peers.length + origins.length === 0) conf.noteAll("always_direct peer_connect_timeout", "there is no cache_peer");
  for (const { source } of peers.filter(({ role }) => role === "origin" && !modes.includes("Reverse")))
    conf.report.dropped(source, "a proxy has no origins, and no port has accel");
}
