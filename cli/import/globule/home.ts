import { bytesOf, integerOf, size } from "../amounts.ts";
import { type Directives, oneOf, onOff, type Setting } from "../directives.ts";
import { chosenBy } from "../match/condition.ts";
import { uncached, writeRules } from "../match/rules.ts";
import { type Directive, Unfit } from "../report.ts";
import { distinct, slug, type Spec } from "../resources.ts";
import { writeApacheAccess } from "./access.ts";
import { writeDatabases } from "./database.ts";
import { byPrecedence, placeOf } from "./places.ts";
import type { Section } from "./read.ts";
import { writeRedirector } from "./redirector.ts";
import { pathOf, remoteName, type Server, urlOf } from "./server.ts";
import { asInterval, heartbeatOf, linkSecret, wholeSeconds, writeSiteSettings } from "./settings.ts";

const DEFAULT_ADAPTATION_SECONDS = 1200;
const STRATEGIES = { Ttl: "Ttl", Alex: "Alex", Invalidate: "Invalidate", PureProxy: "PureProxy" };
const REMOTES = "GlobuleReplicaIs GlobuleDisabledReplicaIs GlobuleBackupIs GlobuleMirrorIs";

export const weightOf = (text: string | undefined): number => integerOf(text, 0, 32_767, "its weight");

/** Globule puts a remote's path in place of the exported one. Spindrift puts a prefix before the whole path. */
function baseOf(url: URL, exported: string, source: Directive, { report }: Server): string {
  const path = url.pathname.replace(/\/*$/, "/");
  if (path.endsWith(exported)) return url.origin + path.slice(0, -exported.length);
  report.note(
    source,
    "changed",
    `a path keeps its start at a remote, so clients find ${exported} at ${path.slice(0, -1)}${exported}`,
  );
  return url.origin + path.slice(0, -1);
}

function writeRemotes(server: Server, exports: Section[], site: Spec): void {
  const [names, done] = [new Set<string>(), new Set<Directive>()];
  for (const section of exports) {
    server.within(section).each(REMOTES, ([address, second, third], source) => {
      if (done.has(source)) return;
      done.add(source);
      if (/^https?:\/\/.*\/https?:/i.test(address ?? ""))
        throw new Unfit("a remote copies one home that it names; import it with GlobuleReplicaFor");
      const url = urlOf(address);
      const role =
        source.key === "globulebackupis" ? "Backup" : source.key === "globulemirroris" ? "Mirror" : "Replica";
      const weight = role === "Mirror" ? weightOf(second) : third === undefined ? undefined : weightOf(third);
      const name = distinct(remoteName(url), names);
      const value = {
        name,
        role,
        url: baseOf(url, pathOf(section), source, server),
        weight,
        disabled: source.key === "globuledisabledreplicais" || undefined,
        secretRef: role === "Mirror" ? undefined : linkSecret(server, `link-${name}`, second),
      };
      site.append("remotes", { value, source });
    });
  }
}

function writeOrigin(server: Server, conf: Directives, site: Spec): "url" | "directory" {
  const proxied = conf.last("GlobuleProxyFor", ([text]) => urlOf(text));
  if (proxied) {
    site.set("origins", [{ url: proxied.value.href.replace(/\/$/, ""), host: proxied.value.host }]);
    return "url";
  }
  const directory = server.documentRoot;
  const index = conf.last("DirectoryIndex", (names) => {
    if (names.length > 8 || !names.every((name) => /^[^./\\][^/\\]{0,254}$/.test(name)))
      throw new Unfit("index takes up to 8 plain names");
    return names.filter((name) => !/\.(php\d?|phtml|cgi|pl)$/.test(name));
  });
  site.set("origins", [{ directory, index: index?.value }]);
  server.report.note(conf.all("DocumentRoot").at(-1), "to do", `in a cluster, mount ${directory} through podTemplate`);
  return "directory";
}

function writePolicy(
  server: Server,
  switches: Map<Section, Required<Setting<boolean>>>,
  conf: Directives,
  site: Spec,
): void {
  const policy = server.resources.addPolicy(site);
  const strategy = conf.last("GlobuleDefaultReplicationPolicy", oneOf(STRATEGIES))?.value ?? "Invalidate";
  const heartbeat = heartbeatOf(conf);
  const adaptation = conf.last("GlobulePolicyAdaptationInterval", wholeSeconds) ?? {
    value: DEFAULT_ADAPTATION_SECONDS,
  };
  const adapts = adaptation.value > 0 && heartbeat.value > 0;
  policy.set("strategy", adapts ? "Adaptive" : strategy);
  policy.offer("heartbeat.interval", asInterval(heartbeat));
  if (adapts) {
    policy.set("adaptation.initial", strategy);
    policy.offer(
      "adaptation.interval",
      asInterval({ ...adaptation, value: Math.ceil(adaptation.value / heartbeat.value) * heartbeat.value }),
    );
  }
  const rules = byPrecedence([...switches.keys()]).map((section) => {
    const { value, source } = switches.get(section)!;
    const when = placeOf(section, server);
    if (when.doubts.length > 0)
      server.report.note(source, "closed", `less is cached than was, since ${when.doubts[0]}`);
    return { says: !value, when };
  });
  const source = [...switches.values()][0]!.source;
  writeRules(
    policy,
    uncached(chosenBy(rules, true).most, [{ match: {}, settings: {} }], source, server.report),
    { strategy: adapts ? "Adaptive" : strategy },
    server.report,
  );
}

/** One site for all that a server exports. False if it exports nothing. */
export function importHome(server: Server, own: Section[]): boolean {
  const switches = new Map<Section, Required<Setting<boolean>>>();
  for (const section of own) {
    const found = server.within({ ...section, parent: undefined }).last("GlobuleReplicate", onOff);
    if (found) switches.set(section, found);
  }
  const exports = [...switches].flatMap(([section, { value }]) => (value ? [section] : []));
  if (exports.length === 0) {
    for (const { source } of switches.values()) server.report.note(source, "not needed", "this server exports nothing");
    return false;
  }

  const { host, aliases, resources, report } = server;
  const conf = server.within(exports[0]!);
  const site = resources.add("CacheSite", server.name ?? slug(aliases[0] ?? host ?? "", "site"));
  site.offer(
    "hosts",
    host === undefined
      ? undefined
      : {
          value: [...new Set([...aliases, host])].toSorted((a, b) => Number(a.includes("*")) - Number(b.includes("*"))),
        },
  );
  const kind = writeOrigin(server, conf, site);
  writeDatabases(server, own, site);
  writeSiteSettings(server, conf, site);
  site.offer(
    "store.disk",
    conf.last("GlobuleMaxDiskSpace", (args) => size(bytesOf(args))),
  );
  writeRemotes(server, exports, site);
  writeApacheAccess(server, site, kind === "directory");
  writePolicy(server, switches, conf, site);
  for (const section of exports) {
    server.within(section).each("GlobuleRedirectorIs", (_, source) => {
      report.note(
        source,
        "changed",
        "a Redirector needs no link to its site; run this one there, with the site and its remotes under targets",
      );
    });
  }
  const weight = conf.last("GlobuleOriginWeight", ([text]) => weightOf(text));
  const url = host !== undefined && aliases.length > 0 ? urlOf(`http://${host}:${server.port}`).origin : undefined;
  const redirector = writeRedirector(server, conf, site.name, site.has("remotes"));
  redirector?.set("siteRef", { name: site.name, url, weight: weight?.value });
  if (!redirector && weight) report.note(weight.source, "not needed", "nothing redirects");
  return true;
}
