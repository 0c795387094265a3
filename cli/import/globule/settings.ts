import { validateLinkSecret } from "../../../crds/site/replication.ts";
import { bytesOf, duration, MIB, secondsOf, size } from "../amounts.ts";
import { type Directives, oneOf, type Setting } from "../directives.ts";
import { Unfit } from "../report.ts";
import { portFields, type Spec } from "../resources.ts";
import type { Server } from "./server.ts";

export const DEFAULT_DISK_BYTES = 50 * MIB;
const DEFAULT_HEARTBEAT_SECONDS = 120;
const LOG_LEVELS = { defaults: "Warn", default: "Warn", normal: "Warn", extended: "Info", verbose: "Debug" };

/** Globule rounds up to whole seconds, and takes `never` for zero. */
export function wholeSeconds(args: string[]): number {
  return String(args).toLowerCase() === "never" ? 0 : Math.ceil(secondsOf(args));
}

export function heartbeatOf(conf: Directives): Setting<number> {
  return conf.last("GlobuleHeartBeatInterval", wholeSeconds) ?? { value: DEFAULT_HEARTBEAT_SECONDS };
}

/** For an interval, in which zero turns the task off. */
export function asInterval({ value, source }: Setting<number>): Setting<string> {
  return { value: value === 0 ? "never" : duration(value), source };
}

export function writeLogLevel(conf: Directives, spec: Spec): void {
  spec.offer("logLevel", conf.last("GlobuleDebugProfile", oneOf(LOG_LEVELS)));
}

/** What a home and a remote have in common. */
export function writeSiteSettings(server: Server, conf: Directives, site: Spec): void {
  site.set("listeners", [{ name: "http", ...portFields(server.port) }]);
  site.offer(
    "displayName",
    conf.last("GlobuleFancyServerName", (args) => args.join(" ")),
  );
  const memory = conf.last("GlobuleMemSize", (args, source) => {
    server.report.note(source, "changed", "store.memory holds the documents too, so more of it makes the site faster");
    return size(bytesOf(args));
  });
  site.offer("store.memory", memory);
  writeLogLevel(conf, site);
}

/** Makes a Secret of a link's password, and gives the reference to it. */
export function linkSecret({ resources }: Server, name: string, secret: string | undefined): object {
  if (!secret || validateLinkSecret(secret)) throw new Unfit("it gives no password, and a link needs one");
  return { name: resources.addSecret(name, { secret }), key: "secret" };
}
