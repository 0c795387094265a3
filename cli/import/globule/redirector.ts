import { isIP } from "node:net";
import { type DnsSettings, isInZone, normalizeDnsName, ownerName, validateZone } from "../../../crds/redirector/dns.ts";
import { asDuration, DAY_SECONDS, integerIn, parsePort } from "../amounts.ts";
import { type ConfigBlock, oneOf } from "../directives.ts";
import { ImportError } from "../report.ts";
import { portFields, type SpecBuilder } from "../resources.ts";
import type { ApacheServer } from "./server.ts";
import { asInterval, heartbeatOf, wholeSeconds, writeLogLevel } from "./settings.ts";

const MODES = { OFF: [], HTTP: ["http"], DNS: ["dns"], BOTH: ["http", "dns"] };
const PLAIN = { ttlName: "GlobuleTTL", ttlSeconds: DAY_SECONDS };
const IN_TURN = { ttlName: "GlobuleTTL_RR", ttlSeconds: 1800 };
const NEAREST = { ttlName: "GlobuleTTL_AS", ttlSeconds: 600 };
const POLICIES = {
  static: { policy: "Static", ...PLAIN },
  RR: { policy: "RoundRobin", ...IN_TURN },
  WRR: { policy: "WeightedRoundRobin", ...IN_TURN },
  AS: { policy: "AS", ...NEAREST },
  BAS: { policy: "BalancedAS", ...NEAREST },
};

/** The longest name of at least two labels that holds them all. */
function zoneAround(names: string[]): string | undefined {
  const labels = names[0]!.replace(/^\*\./, "").split(".");
  const zones = labels.map((_, index) => labels.slice(index).join(".")).slice(0, Math.max(1, labels.length - 1));
  return zones.find((zone) => names.every((name) => isInZone(name, zone)));
}

function writeDns(server: ApacheServer, conf: ConfigBlock, redirector: SpecBuilder, hosts: string[]): void {
  const records: NonNullable<DnsSettings["records"]> = [];
  const zoneWith = (more: typeof records): string | undefined =>
    zoneAround([...hosts, ...more.map(({ name }) => name)]);
  conf.each("GlobuleStaticResolv", ([name = "", kind = "", value = ""], source) => {
    const record = { name: normalizeDnsName(name), type: oneOf({ A: "A", CNAME: "CNAME" })([kind]), value };
    const more = [...records, record];
    const zone = zoneWith(more);
    if (!zone || !ownerName.safeParse(name).success)
      throw new ImportError(`a Redirector answers for one zone, and this name shares none with ${hosts[0]}`);
    const [error] = validateZone(hosts, { zone, records: more } as DnsSettings);
    if (error) throw new ImportError(error.message);
    records.push(record);
    redirector.append("dns.records", { value: record, source });
  });
  redirector.set("dns.zone", zoneWith(records));
  redirector.trySet("dns.maxAddresses", conf.last("GlobuleMaxIPCount", integerIn(1, 64)));
  const port = conf.last("GlobuleDNSRedirectionAddress", ([first = "", second], source) => {
    const [, address, number = second] = isIP(first) ? [first, first] : (/^(.*?)(?::(\d+))?$/.exec(first) ?? []);
    if (address)
      server.report.changed(source, "a Redirector listens on every address; its Service says where it is reached");
    // The Service offers port 53, whichever the pod has.
    return number === undefined || number === "53" ? undefined : parsePort(number);
  });
  if (port?.value !== undefined && portFields(port.value).servicePort)
    server.report.dropped(port.source, "a pod needs this port itself");
  else redirector.trySet("dns.port", port);
}

/** The names to redirect. By DNS, they must share a zone. */
function hostsOf({ host, aliases, report }: ApacheServer, conf: ConfigBlock, byDns: boolean): string[] {
  // ServerName is this one server's name. The aliases are those that the whole site is known by.
  const named = (aliases.length > 0 ? aliases : host ? [host] : [])
    .map(normalizeDnsName)
    .filter((one) => ownerName.safeParse(one).success)
    .slice(0, 256);
  const hosts = named.filter((one, index) => !byDns || (zoneAround([named[0]!, one]) ?? index === 0));
  const reason = `a Redirector answers for one zone, so it steers only ${hosts.join(", ")}`;
  if (hosts.length < named.length) report.changed(conf.all("ServerAlias")[0], reason);
  return hosts;
}

function writeRouting(conf: ConfigBlock, redirector: SpecBuilder): void {
  const data = conf.last("GlobuleBGPDataFile", ([path = ""]) => path);
  if (data && data.value !== "/dev/null" && /^.{1,4096}$/.test(data.value)) {
    conf.report.toDo(data.source, "in a cluster, mount this file through podTemplate, or give its url");
    redirector.set("routing.sources", [{ path: data.value }]);
    const reload = conf.last("GlobuleBGPReloadAfter", wholeSeconds);
    redirector.trySet("routing.reloadAfter", reload && asInterval(reload));
  } else if (data) conf.report.notNeeded(data.source, "with no routing data, targets are taken in their order");
}

/** Undefined if nothing redirects. The caller sets the targets. */
export function writeRedirector(
  server: ApacheServer,
  conf: ConfigBlock,
  name: string,
  hasRemotes: boolean,
): SpecBuilder | undefined {
  const { resources, report } = server;
  const mode = conf.last("GlobuleRedirectionMode", oneOf<string[]>(MODES));
  const ways = (mode?.value ?? MODES.HTTP).filter((way) => way === "dns" || hasRemotes);
  const hosts = hostsOf(server, conf, ways.includes("dns"));
  if (ways.length === 0) return undefined;
  if (hosts.length === 0) return void report.dropped(mode?.source, "a Redirector needs a ServerName or a ServerAlias");

  const redirector = resources.add("Redirector", name);
  const { policy, ttlName, ttlSeconds } =
    conf.last("GlobuleDefaultRedirectPolicy", oneOf(POLICIES))?.value ?? POLICIES.static;
  redirector.set("hosts", [...new Set(hosts)]);
  redirector.set("policy", policy);
  redirector.trySet("heartbeat.interval", asInterval(heartbeatOf(conf)));
  // Under `spindrift up` the site has the server's own port.
  if (ways.includes("http"))
    redirector.set("http", { port: server.port === 8080 ? 8081 : 8080, servicePort: server.port });
  if (ways.includes("dns")) {
    writeDns(server, conf, redirector, hosts);
    const ttl = conf.last(ttlName, wholeSeconds) ?? { value: ttlSeconds };
    redirector.trySet("dns.ttl", { ...ttl, value: asDuration(ttl.value) });
  }
  if (ttlName === NEAREST.ttlName) writeRouting(conf, redirector);
  writeLogLevel(conf, redirector);
  return redirector;
}
