import { asSize, readSize } from "../amounts.ts";
import { exactly, not } from "../match/request-set.ts";
import { type Directive, ImportError } from "../report.ts";
import { slug } from "../resources.ts";
import { writeApacheAccess } from "./access.ts";
import type { Section } from "./read.ts";
import { writeRedirector } from "./redirector.ts";
import {
  type ApacheServer,
  parseUrl,
  remoteName,
  remotePrefix,
  reportMovedPath,
  sectionPath,
  siteName,
} from "./server.ts";
import { DEFAULT_DISK_BYTES, linkSecret, writeSiteSettings } from "./settings.ts";

const PREFIX = /^(\/[A-Za-z0-9_~-][A-Za-z0-9_.~-]*)*$/;

/** For GlobuleReplicaFor and GlobuleBackupFor. */
export function importRemote(server: ApacheServer, section: Section, source: Directive): void {
  const { host, resources, report } = server;
  const home = parseUrl(source.args[0]);
  const [exported, local] = [home.pathname.replace(/\/*$/, "/"), sectionPath(section)];
  const prefix = remotePrefix(local, exported);
  if (!PREFIX.test(prefix) || local.length + exported.length > 256)
    throw new ImportError("its Location is not a plain path");
  const name = remoteName(parseUrl(`http://${host ?? "remote"}:${server.port}${local}`));
  const secretRef = linkSecret(server, `link-${name}`, source.args[1]);
  reportMovedPath(server, source, local, exported);
  if (host === undefined)
    report.toDo(source, "there is no ServerName; set replicaOf.name to this remote's name at its home");

  const conf = server.within(section);
  const role = source.key === "globulebackupfor" ? "Backup" : "Replica";
  const site = resources.add(
    "CacheSite",
    server.name ?? slug(`${host ?? ""}-${role === "Backup" ? "backup" : ""}`, "site"),
  );
  site.set("replicaOf", { name, url: home.origin, role, secretRef, pathPrefix: prefix || undefined });
  conf.each("GlobuleBackupForIs", ([origin, backup], line) => {
    if (parseUrl(origin).origin !== home.origin)
      throw new ImportError("its first URL is not that of the site which is copied here");
    site.append("replicaOf.backups", { value: parseUrl(backup).origin, source: line });
  });
  writeSiteSettings(server, conf, site);
  const disk = conf.last("GlobuleMaxDiskSpace", readSize);
  if (role === "Backup") site.trySet("replicaOf.backup.size", disk);
  else site.trySet("store.disk", disk ?? { value: asSize(DEFAULT_DISK_BYTES) });
  // The home serves all its paths, but only the exported ones were to be had here.
  const outside = { allows: false, when: not(exactly({ paths: [`${prefix}${exported}*`] })) };
  writeApacheAccess(server, site, false, exported === "/" ? [] : [outside]);
}

/** For GlobuleRedirectorFor. */
export function importRedirector(server: ApacheServer, section: Section, source: Directive): void {
  const home = parseUrl(source.args[0]);
  const redirector = writeRedirector(server, server.within(section), siteName(server), true);
  if (!redirector) throw new ImportError("redirection is off, or the server has no name");
  redirector.set("targets", [{ name: remoteName(new URL(home.origin)), url: home.origin }]);
  server.report.toDo(
    source,
    "a Redirector learns nothing from the home, and needs no password; add the replicas to targets",
  );
}
