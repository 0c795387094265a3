import { asSize, KIB, MIB, parseBytes, parsePort } from "../amounts.ts";
import { ConfigBlock, type ImportJob, onOff, reportUnsupported, words } from "../directives.ts";
import { logicalLines } from "../files.ts";
import { openDestinations } from "../match/access.ts";
import { isHost } from "../match/patterns.ts";
import { ImportError } from "../report.ts";
import { portFields, type SpecBuilder } from "../resources.ts";
import { type CernDirective, writeCernAccess } from "./access.ts";
import { writeCernPolicy } from "./policy.ts";
import { CERN } from "./vocabulary.ts";

const DEFAULT_DISK_BYTES = 5 * MIB;
const FOR_THE_CACHE = `CacheSize NoCaching CacheOnly CacheClean CacheUnused CacheDefaultExpiry CacheLastModifiedFactor CacheNoConnect
  CacheExpiryCheck CacheLimit_2 CacheLockTimeOut`;

function readCern({ file, text }: ImportJob): CernDirective[] {
  const found: CernDirective[] = [];
  let open: CernDirective | undefined;
  for (const { line, text: written } of logicalLines(text)) {
    const all = written.split(/\s#/)[0]!.replace(/[{}]/g, " $& ").trim().split(/\s+/);
    const [name, ...args] = all.filter((word) => word !== "{" && word !== "}");
    if (name !== undefined) (open?.body ?? found).push({ file, line, name, key: name.toLowerCase(), args });
    if (all.includes("{")) {
      if (open || found.length === 0) throw new ImportError(`line ${line} has a { that belongs to no Protection`);
      open = Object.assign(found.at(-1)!, { body: [] });
    }
    if (all.includes("}")) open = undefined;
  }
  if (open) throw new ImportError(`the { of line ${open.line} is never closed`);
  return found;
}

function writeParent(conf: ConfigBlock, site: SpecBuilder): void {
  const parent = conf.last("http_proxy", ([text = ""]) => {
    const url = URL.parse(text);
    if (url?.protocol !== "http:" || url.username !== "")
      throw new ImportError("its value is not a URL such as http://proxy:8080/");
    return url.origin;
  });
  if (!parent) return conf.noteAll("no_proxy", "there is no http_proxy");
  site.append("hierarchy.parents", { ...parent, value: { name: "parent", url: parent.value } });
  conf.each("no_proxy", (args, source) => {
    for (const entry of args.join(",").split(",").filter(Boolean)) {
      const [, suffix = "", port] = /^(.*?)(?::(\d+))?$/.exec(entry.toLowerCase())!;
      if (!isHost(suffix)) throw new ImportError("it lists something that is not the end of a host's name");
      const match = { hosts: [`*${suffix}`], toPorts: port && [parsePort(port)] };
      site.append("hierarchy.direct", { value: { action: "Always", match }, source });
    }
  });
  site.append("hierarchy.direct", { value: { action: "Never" }, source: parent.source });
}

export function importCern(job: ImportJob): void {
  const { report, resources, name = "cern" } = job;
  const directives = readCern(job);
  reportUnsupported(directives, CERN, report);
  const conf = new ConfigBlock(directives, report);
  if (conf.all(...words(CERN.carried)).length === 0)
    throw new ImportError("it has no proxy or caching directive of CERN httpd");

  const site = resources.add("CacheSite", name);
  site.set("mode", "Forward");
  site.set("listeners", [{ name: "http", ...portFields(conf.last("Port", ([text]) => parsePort(text))?.value ?? 80) }]);
  openDestinations(site, report, { tunnels: false });
  writeCernAccess(conf, site);
  writeParent(conf, site);
  site.set("accessLog.format", "Combined");
  conf.noteAll(
    "CacheAccessLog",
    "hits are in the one access log, on standard output, marked at the line's end",
    "changed",
  );

  const policy = resources.addPolicy(site);
  conf.noteAll("CacheRoot", "the disk is in the replica's own volume", "changed");
  // Naming a folder for the cache turns it on.
  if (!(conf.last("Caching", onOff)?.value ?? conf.all("CacheRoot").length > 0)) {
    conf.noteAll(FOR_THE_CACHE, "nothing is cached without Caching On or a CacheRoot");
    return policy.set("strategy", "PureProxy");
  }
  const disk = conf.last("CacheSize", (args) => asSize(parseBytes(args, MIB)));
  site.trySet("store.disk", disk ?? { value: asSize(DEFAULT_DISK_BYTES) });
  const largest = conf.last("CacheLimit_2", (args, source) => {
    report.changed(source, "a larger response is still stored, in slices, if its origin serves ranges");
    return asSize(parseBytes(args, KIB));
  });
  site.trySet("store.maxEntrySize", largest);
  writeCernPolicy(conf, policy);
}
