import { parseInteger, readSize } from "../amounts.ts";
import { type ConfigBlock, oneOf, onOff, type Sourced } from "../directives.ts";
import { chosenBy } from "../match/request-set.ts";
import { uncached, writeRules } from "../match/rules.ts";
import { type Directive, ImportError } from "../report.ts";
import { distinct, type SpecBuilder } from "../resources.ts";
import { writeApacheAccess } from "./access.ts";
import { writeDatabases } from "./database.ts";
import type { Section } from "./read.ts";
import { writeRedirector } from "./redirector.ts";
import { byPrecedence, requestsIn } from "./sections.ts";
import {
  type ApacheServer,
  parseUrl,
  remoteName,
  remotePrefix,
  reportMovedPath,
  sectionPath,
  siteName,
} from "./server.ts";
import { asInterval, heartbeatOf, linkSecret, wholeSeconds, writeSiteSettings } from "./settings.ts";

const DEFAULT_ADAPTATION_SECONDS = 1200;
const STRATEGIES = { Ttl: "Ttl", Alex: "Alex", Invalidate: "Invalidate", PureProxy: "PureProxy" };
const REMOTES = "GlobuleReplicaIs GlobuleDisabledReplicaIs GlobuleBackupIs GlobuleMirrorIs";

const parseWeight = (text: string | undefined): number => parseInteger(text, 0, 32_767, "its weight");

function writeRemotes(server: ApacheServer, exports: Section[], site: SpecBuilder): void {
  const [names, done] = [new Set<string>(), new Set<Directive>()];
  for (const section of exports) {
    server.within(section).each(REMOTES, ([address, second, third], source) => {
      if (done.has(source)) return;
      done.add(source);
      if (/^https?:\/\/.*\/https?:/i.test(address ?? ""))
        throw new ImportError("a remote copies one home that it names; import it with GlobuleReplicaFor");
      const url = parseUrl(address);
      const role =
        source.key === "globulebackupis" ? "Backup" : source.key === "globulemirroris" ? "Mirror" : "Replica";
      const weight = role === "Mirror" ? parseWeight(second) : third === undefined ? undefined : parseWeight(third);
      const name = distinct(remoteName(url), names);
      const [path, exported] = [url.pathname.replace(/\/*$/, "/"), sectionPath(section)];
      reportMovedPath(server, source, path, exported);
      const value = {
        name,
        role,
        url: url.origin + remotePrefix(path, exported),
        weight,
        disabled: source.key === "globuledisabledreplicais" || undefined,
        secretRef: role === "Mirror" ? undefined : linkSecret(server, `link-${name}`, second),
      };
      site.append("remotes", { value, source });
    });
  }
}

function writeOrigin(server: ApacheServer, conf: ConfigBlock, site: SpecBuilder): "url" | "directory" {
  const proxied = conf.last("GlobuleProxyFor", ([text]) => parseUrl(text));
  if (proxied) {
    site.set("origins", [{ url: proxied.value.href.replace(/\/$/, ""), host: proxied.value.host }]);
    return "url";
  }
  const directory = server.documentRoot;
  const index = conf.last("DirectoryIndex", (names) => {
    if (names.length > 8 || !names.every((name) => /^[^./\\][^/\\]{0,254}$/.test(name)))
      throw new ImportError("index takes up to 8 plain names");
    return names.filter((name) => !/\.(php\d?|phtml|cgi|pl)$/.test(name));
  });
  site.set("origins", [{ directory, index: index?.value }]);
  server.report.toDo(conf.all("DocumentRoot").at(-1), `in a cluster, mount ${directory} through podTemplate`);
  return "directory";
}

function writePolicy(
  server: ApacheServer,
  switches: Map<Section, Required<Sourced<boolean>>>,
  conf: ConfigBlock,
  site: SpecBuilder,
): void {
  const policy = server.resources.addPolicy(site);
  const strategy = conf.last("GlobuleDefaultReplicationPolicy", oneOf(STRATEGIES))?.value ?? "Invalidate";
  const heartbeat = heartbeatOf(conf);
  const adaptation = conf.last("GlobulePolicyAdaptationInterval", wholeSeconds) ?? {
    value: DEFAULT_ADAPTATION_SECONDS,
  };
  const adapts = adaptation.value > 0 && heartbeat.value > 0;
  policy.set("strategy", adapts ? "Adaptive" : strategy);
  policy.trySet("heartbeat.interval", asInterval(heartbeat));
  if (adapts) {
    policy.set("adaptation.initial", strategy);
    const value = Math.ceil(adaptation.value / heartbeat.value) * heartbeat.value;
    policy.trySet("adaptation.interval", asInterval({ ...adaptation, value }));
  }
  const rules = byPrecedence([...switches.keys()]).map((section) => {
    const { value, source } = switches.get(section)!;
    const when = requestsIn(section, server);
    if (when.caveats.length > 0) server.report.closed(source, `less is cached than was, since ${when.caveats[0]}`);
    return { result: !value, when };
  });
  const source = [...switches.values()][0]!.source;
  const cacheRules = uncached(chosenBy(rules, true).upper, [{ match: {}, settings: {} }], source, server.report);
  writeRules(policy, cacheRules, { strategy: adapts ? "Adaptive" : strategy }, server.report);
}

/** One site for all that a server exports. False if it exports nothing. */
export function importHome(server: ApacheServer, own: Section[]): boolean {
  const switches = new Map<Section, Required<Sourced<boolean>>>();
  for (const section of own) {
    const found = server.within({ ...section, parent: undefined }).last("GlobuleReplicate", onOff);
    if (found) switches.set(section, found);
  }
  const exports = [...switches].flatMap(([section, { value }]) => (value ? [section] : []));
  if (exports.length === 0) {
    for (const { source } of switches.values()) server.report.notNeeded(source, "this server exports nothing");
    return false;
  }

  const { host, aliases, resources, report } = server;
  const conf = server.within(exports[0]!);
  const site = resources.add("CacheSite", siteName(server));
  const wildcardsLast = (a: string, b: string) => Number(a.includes("*")) - Number(b.includes("*"));
  if (host !== undefined) site.trySet("hosts", { value: [...new Set([...aliases, host])].toSorted(wildcardsLast) });
  const kind = writeOrigin(server, conf, site);
  writeDatabases(server, own, site);
  writeSiteSettings(server, conf, site);
  site.trySet("store.disk", conf.last("GlobuleMaxDiskSpace", readSize));
  writeRemotes(server, exports, site);
  writeApacheAccess(server, site, kind === "directory");
  writePolicy(server, switches, conf, site);
  const unlinked =
    "a Redirector needs no link to its site; run this one there, with the site and its remotes under targets";
  for (const section of exports) server.within(section).noteAll("GlobuleRedirectorIs", unlinked, "changed");
  const weight = conf.last("GlobuleOriginWeight", ([text]) => parseWeight(text));
  const url = host !== undefined && aliases.length > 0 ? parseUrl(`http://${host}:${server.port}`).origin : undefined;
  const redirector = writeRedirector(server, conf, site.name, site.has("remotes"));
  redirector?.set("siteRef", { name: site.name, url, weight: weight?.value });
  if (!redirector && weight) report.notNeeded(weight.source, "nothing redirects");
  return true;
}
