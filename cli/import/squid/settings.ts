import { asSize, integerIn, KIB, MIB, parseBytes, parseInteger, readDuration, readSize } from "../amounts.ts";
import { oneOf, onOff } from "../directives.ts";
import { ImportError } from "../report.ts";
import { readTimeout } from "./peers.ts";
import type { SquidSite } from "./site.ts";

const DEFAULT_MEMORY_BYTES = 256 * MIB;
const LEAST_MEMORY_BYTES = 8 * MIB;
const DEFAULT_LOW_PERCENT = 90;
const EVICTIONS = { lru: "LRU", "heap LRU": "LRU", "heap GDSF": "GDSF", "heap LFUDA": "LFUDA" };

function writeEviction({ conf, spec, report }: SquidSite): void {
  const [inMemory, onDisk] = ["memory_replacement_policy", "cache_replacement_policy"].map((name) =>
    conf.last(name, (args) => oneOf(EVICTIONS)([args.join(" ")])),
  );
  spec.trySet("store.eviction", inMemory ?? onDisk);
  const reason = "store.eviction is for memory; the disk has one way of its own";
  if (onDisk) report.note(onDisk.source, inMemory ? "dropped" : "changed", reason);
}

function writeStore(site: SquidSite): void {
  const { conf, spec, report } = site;
  const memory = conf.last("cache_mem", (args) => parseBytes(args));
  const memoryBytes = Math.max(memory?.value ?? DEFAULT_MEMORY_BYTES, LEAST_MEMORY_BYTES);
  if (memory) spec.set("store.memory", asSize(memoryBytes));
  if (memory && memory.value < memoryBytes)
    report.changed(memory.source, "every fill passes through memory, so it gets 8Mi");

  const folders = conf.each("cache_dir", ([type = "", , megabytes, ...rest], source) => {
    if (type.toLowerCase() === "null")
      return report.notNeeded(source, "a site has no disk unless it asks for one") ?? 0;
    if (rest.some((arg) => !/^\d+$/.test(arg))) report.changed(source, "only its size is carried over");
    return parseInteger(megabytes, 1, 100_000_000, "its size") * MIB;
  });
  const diskBytes = folders.reduce((sum, { value }) => sum + value, 0);
  if (diskBytes > 0) spec.trySet("store.disk", { value: asSize(diskBytes), source: folders[0]!.source });

  writeEviction(site);
  const largest = conf.last("maximum_object_size", (args, source) => {
    report.changed(source, "a larger response is still stored, in slices, if its origin serves ranges");
    return asSize(Math.max(KIB, Math.min(parseBytes(args), Math.floor(memoryBytes / 2), 1024 * MIB)));
  });
  spec.trySet("store.maxEntrySize", largest);
  spec.trySet("store.minEntrySize", conf.last("minimum_object_size", readSize));
  const [high, low] = ["high", "low"].map((mark) => conf.last(`cache_swap_${mark}`, integerIn(10, 100)));
  const lowered = high && high.value < (low?.value ?? DEFAULT_LOW_PERCENT) ? high : undefined;
  if (low && lowered) report.changed(low.source, "it is above cache_swap_high, so it takes that value");
  spec.trySet("store.watermarks.high", high);
  spec.trySet("store.watermarks.low", lowered ?? low);
}

function writeLimits({ conf, spec }: SquidSite): void {
  spec.trySet("limits.headerSize", conf.last("request_header_max_size", readSize));
  const bodySize = conf.last("request_body_max_size", (args) => asSize(parseBytes(args) || MIB * MIB));
  spec.trySet("limits.bodySize", bodySize);
  spec.trySet("limits.headerTimeout", readTimeout(conf, "request_timeout"));
  spec.trySet("limits.sendTimeout", readTimeout(conf, "write_timeout"));
  spec.trySet("limits.idleTimeout", readTimeout(conf, "client_idle_pconn_timeout persistent_request_timeout"));
  spec.trySet("limits.drainTimeout", conf.last("shutdown_lifetime", readDuration));
  const cap = conf.last("client_ip_max_connections", integerIn(-1, 1_000_000));
  if (cap && cap.value >= 0) spec.trySet("limits.connectionsPerClient", cap);
}

function writeLog({ conf, spec, report }: SquidSite): void {
  const logs = conf.each("access_log cache_access_log", ([where = "", ...rest], source) => {
    if (where.toLowerCase() === "none" && rest.length > 0 && String(rest) !== "all")
      throw new ImportError("every request is logged, or none");
    if (where.toLowerCase() === "none") return "None";
    const named = rest.find((arg) => arg.startsWith("logformat="))?.slice(10) ?? rest.find((arg) => !arg.includes("="));
    const format = named?.toLowerCase() ?? "squid";
    const isKnown = ["squid", "combined"].includes(format);
    report.changed(
      source,
      `every request is logged on standard output${isKnown ? "" : ", in the format Squid or Combined"}`,
    );
    return ["combined", "common"].includes(format) ? "Combined" : "Squid";
  });
  const kept = logs.find(({ value }) => value !== "None") ?? logs[0];
  for (const { source } of logs.filter((log) => log !== kept)) report.dropped(source, "a site has one access log");
  spec.set("accessLog.format", conf.last("emulate_httpd_log", onOff)?.value ? "Combined" : (kept?.value ?? "Squid"));
  if (conf.last("strip_query_terms", onOff)?.value === false) spec.set("accessLog.includeQuery", true);
}

function writeForwarding({ conf, spec, report, mode }: SquidSite): void {
  const choice = conf.last(
    "forwarded_for",
    oneOf({ on: "on", off: "off", delete: "off", truncate: "on", transparent: "as it is" }),
  );
  if (mode === "Reverse") {
    if (choice && choice.value !== "on") report.dropped(choice.source, "an origin is always told the client's address");
    return;
  }
  if (choice?.value === "as it is") report.changed(choice.source, "X-Forwarded-For is removed");
  spec.set("forward.forwardedFor", (choice?.value ?? "on") === "on");
  spec.trySet("forward.timeouts.connect", readTimeout(conf, "connect_timeout"));
  for (const field of ["timeouts.firstByte", "timeouts.idle", "tunnelIdleTimeout"])
    spec.trySet(`forward.${field}`, readTimeout(conf, "read_timeout"));
}

/** The directives that each have a field of their own. */
export function writeSettings(site: SquidSite): void {
  const hostname = site.conf.last("visible_hostname", ([name = ""]) => name);
  site.spec.trySet("displayName", hostname);
  for (const write of [writeStore, writeLimits, writeLog, writeForwarding]) write(site);
}
