import { bytesOf, duration, integerOf, KIB, MIB, secondsOf, size } from "../amounts.ts";
import { oneOf, onOff } from "../directives.ts";
import { Unfit } from "../report.ts";
import { timeout } from "./peers.ts";
import type { Site } from "./site.ts";

const DEFAULT_MEMORY_BYTES = 256 * MIB;
const LEAST_MEMORY_BYTES = 8 * MIB;
const DEFAULT_LOW_PERCENT = 90;
const EVICTIONS = { lru: "LRU", "heap LRU": "LRU", "heap GDSF": "GDSF", "heap LFUDA": "LFUDA" };

function writeStore({ conf, spec, report }: Site): void {
  const memory = conf.last("cache_mem", (args) => bytesOf(args));
  const memoryBytes = Math.max(memory?.value ?? DEFAULT_MEMORY_BYTES, LEAST_MEMORY_BYTES);
  if (memory) spec.set("store.memory", size(memoryBytes));
  if (memory && memory.value < memoryBytes)
    report.note(memory.source, "changed", "every fill passes through memory, so it gets 8Mi");

  const folders = conf.each("cache_dir", ([type = "", , megabytes, ...rest], source) => {
    if (type.toLowerCase() === "null")
      return report.note(source, "not needed", "a site has no disk unless it asks for one") ?? 0;
    if (rest.some((arg) => !/^\d+$/.test(arg))) report.note(source, "changed", "only its size is carried over");
    return integerOf(megabytes, 1, 100_000_000, "its size") * MIB;
  });
  const diskBytes = folders.reduce((sum, { value }) => sum + value, 0);
  if (diskBytes > 0) spec.offer("store.disk", { value: size(diskBytes), source: folders[0]!.source });

  const [inMemory, onDisk] = ["memory_replacement_policy", "cache_replacement_policy"].map((name) =>
    conf.last(name, (args) => oneOf(EVICTIONS)([args.join(" ")])),
  );
  spec.offer("store.eviction", inMemory ?? onDisk);
  if (onDisk)
    report.note(
      onDisk.source,
      inMemory ? "dropped" : "changed",
      "store.eviction is for memory; the disk has one way of its own",
    );

  const largest = conf.last("maximum_object_size", (args, source) => {
    report.note(source, "changed", "a larger response is still stored, in slices, if its origin serves ranges");
    return size(Math.max(KIB, Math.min(bytesOf(args), Math.floor(memoryBytes / 2), 1024 * MIB)));
  });
  spec.offer("store.maxEntrySize", largest);
  spec.offer(
    "store.minEntrySize",
    conf.last("minimum_object_size", (args) => size(bytesOf(args))),
  );
  const [high, low] = ["high", "low"].map((mark) =>
    conf.last(`cache_swap_${mark}`, ([text]) => integerOf(text, 10, 100)),
  );
  const lowered = high && high.value < (low?.value ?? DEFAULT_LOW_PERCENT) ? high : undefined;
  if (low && lowered) report.note(low.source, "changed", "it is above cache_swap_high, so it takes that value");
  spec.offer("store.watermarks.high", high);
  spec.offer("store.watermarks.low", lowered ?? low);
}

function writeLimits({ conf, spec }: Site): void {
  spec.offer(
    "limits.headerSize",
    conf.last("request_header_max_size", (args) => size(bytesOf(args))),
  );
  spec.offer(
    "limits.bodySize",
    conf.last("request_body_max_size", (args) => size(bytesOf(args) || MIB * MIB)),
  );
  spec.offer("limits.headerTimeout", timeout(conf, "request_timeout"));
  spec.offer("limits.sendTimeout", timeout(conf, "write_timeout"));
  spec.offer("limits.idleTimeout", timeout(conf, "client_idle_pconn_timeout persistent_request_timeout"));
  spec.offer(
    "limits.drainTimeout",
    conf.last("shutdown_lifetime", (args) => duration(secondsOf(args))),
  );
  const cap = conf.last("client_ip_max_connections", ([text]) => integerOf(text, -1, 1_000_000));
  if (cap && cap.value >= 0) spec.offer("limits.connectionsPerClient", cap);
}

function writeLog({ conf, spec, report }: Site): void {
  const logs = conf.each("access_log cache_access_log", ([where = "", ...rest], source) => {
    if (where.toLowerCase() === "none" && rest.length > 0 && String(rest) !== "all")
      throw new Unfit("every request is logged, or none");
    if (where.toLowerCase() === "none") return "None";
    const format = (
      rest.find((arg) => arg.startsWith("logformat="))?.slice(10) ??
      rest.find((arg) => !arg.includes("=")) ??
      "squid"
    ).toLowerCase();
    const isKnown = ["squid", "combined"].includes(format);
    report.note(
      source,
      "changed",
      `every request is logged on standard output${isKnown ? "" : ", in the format Squid or Combined"}`,
    );
    return ["combined", "common"].includes(format) ? "Combined" : "Squid";
  });
  const kept = logs.find(({ value }) => value !== "None") ?? logs[0];
  for (const { source } of logs.filter((log) => log !== kept))
    report.note(source, "dropped", "a site has one access log");
  spec.set("accessLog.format", conf.last("emulate_httpd_log", onOff)?.value ? "Combined" : (kept?.value ?? "Squid"));
  if (conf.last("strip_query_terms", onOff)?.value === false) spec.set("accessLog.includeQuery", true);
}

function writeForwarding({ conf, spec, report, mode }: Site): void {
  const choice = conf.last(
    "forwarded_for",
    oneOf({ on: "on", off: "off", delete: "off", truncate: "on", transparent: "as it is" }),
  );
  if (mode === "Reverse") {
    if (choice && choice.value !== "on")
      report.note(choice.source, "dropped", "an origin is always told the client's address");
    return;
  }
  if (choice?.value === "as it is") report.note(choice.source, "changed", "X-Forwarded-For is removed");
  spec.set("forward.forwardedFor", (choice?.value ?? "on") === "on");
  spec.offer("forward.timeouts.connect", timeout(conf, "connect_timeout"));
  for (const field of ["timeouts.firstByte", "timeouts.idle", "tunnelIdleTimeout"])
    spec.offer(`forward.${field}`, timeout(conf, "read_timeout"));
}

/** The directives that each have a field of their own. */
export function writeSettings(site: Site): void {
  site.spec.offer(
    "displayName",
    site.conf.last("visible_hostname", ([name = ""]) => name),
  );
  for (const write of [writeStore, writeLimits, writeLog, writeForwarding]) write(site);
}
