import { validateLinkSecret } from "../../../crds/site/replication.ts";
import { asDuration, asSize, MIB, parseBytes, parseSeconds } from "../amounts.ts";
import { ConfigBlock, oneOf, type Sourced } from "../directives.ts";
import { ImportError } from "../report.ts";
import { portFields, type SpecBuilder } from "../resources.ts";
import type { ApacheServer } from "./server.ts";

export const DEFAULT_DISK_BYTES = 50 * MIB;
const DEFAULT_HEARTBEAT_SECONDS = 120;
const LOG_LEVELS = { defaults: "Warn", default: "Warn", normal: "Warn", extended: "Info", verbose: "Debug" };

/** Globule rounds up to whole seconds, and takes `never` for zero. */
export function wholeSeconds(args: string[]): number {
  return String(args).toLowerCase() === "never" ? 0 : Math.ceil(parseSeconds(args));
}

export function heartbeatOf(conf: ConfigBlock): Sourced<number> {
  return conf.last("GlobuleHeartBeatInterval", wholeSeconds) ?? { value: DEFAULT_HEARTBEAT_SECONDS };
}

/** For an interval, in which zero turns the task off. */
export function asInterval({ value, source }: Sourced<number>): Sourced<string> {
  return { value: value === 0 ? "never" : asDuration(value), source };
}

export function writeLogLevel(conf: ConfigBlock, spec: SpecBuilder): void {
  spec.trySet("logLevel", conf.last("GlobuleDebugProfile", oneOf(LOG_LEVELS)));
}

/** What a home and a remote have in common. */
export function writeSiteSettings(server: ApacheServer, conf: ConfigBlock, site: SpecBuilder): void {
  site.set("listeners", [{ name: "http", ...portFields(server.port) }]);
  const displayName = conf.last("GlobuleFancyServerName", (args) => args.join(" "));
  site.trySet("displayName", displayName);
  const memory = conf.last("GlobuleMemSize", (args, source) => {
    server.report.changed(source, "store.memory holds the documents too, so more of it makes the site faster");
    return asSize(parseBytes(args));
  });
  site.trySet("store.memory", memory);
  writeLogLevel(conf, site);
}

/** Makes a Secret of a link's password, and gives the reference to it. */
export function linkSecret({ resources }: ApacheServer, name: string, secret: string | undefined): object {
  if (!secret || validateLinkSecret(secret)) throw new ImportError("it gives no password, and a link needs one");
  return { name: resources.addSecret(name, { secret }), key: "secret" };
}
