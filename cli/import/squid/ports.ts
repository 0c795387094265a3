import { parsePort } from "../amounts.ts";
import { type ConfigBlock, onOff } from "../directives.ts";
import { isHost } from "../match/patterns.ts";
import { type Directive, ImportError } from "../report.ts";
import { SquidOptions } from "./read.ts";

export type SiteMode = "Reverse" | "Forward";

export interface SquidPort {
  source: Directive | undefined;
  /** What `myportname` knows it by. */
  name: string;
  number: number;
  address: string | undefined;
  mode: SiteMode;
  intercepts: boolean;
  isSecure: boolean;
  defaultSite: string | undefined;
  /** The host and port of every URL, where Squid does not take them from the Host header. */
  fixed: { host?: string; port?: number };
  options: SquidOptions;
}

/** Squid 2.5 had one accelerator for all ports. */
export interface Accelerator {
  source: Directive;
  host: string;
  port: number;
  usesHostHeader: boolean;
}

export function readAccelerator(conf: ConfigBlock): Accelerator | undefined {
  const host = conf.last("httpd_accel_host", ([name = ""]) => {
    if (!isHost(name) || name.includes("*") || !URL.canParse(`http://${name}`))
      throw new ImportError("its value is not a host");
    return name.toLowerCase();
  });
  if (!host) {
    const rest = "httpd_accel_port httpd_accel_single_host httpd_accel_uses_host_header httpd_accel_with_proxy";
    conf.noteAll(rest, "there is no httpd_accel_host");
    return undefined;
  }
  const port = conf.last("httpd_accel_port", ([text]) => (/^(0|virtual)$/i.test(text ?? "") ? 80 : parsePort(text)));
  const usesHostHeader = conf.last("httpd_accel_uses_host_header", onOff)?.value ?? false;
  const single = conf.last("httpd_accel_single_host", onOff);
  const proxies = conf.last("httpd_accel_with_proxy", onOff);
  if (proxies?.value) {
    conf.report.dropped(proxies.source, "a listener is a proxy or is not; import a plain http_port for proxy clients");
  }
  if (host.value !== "virtual" && usesHostHeader && !single?.value) {
    conf.report.changed(single?.source ?? host.source, "every request goes to this host, whichever it names");
  }
  return { source: host.source, host: host.value, port: port?.value ?? 80, usesHostHeader };
}

function readDefaultSite(options: SquidOptions): { host: string; port: number } | undefined {
  const [, host, port = 80] = /^(.+?)(?::(\d+))?$/.exec(options.take("defaultsite")?.toLowerCase() ?? "") ?? [];
  if (host === undefined) return undefined;
  if (!isHost(host) || host.includes("*")) throw new ImportError("defaultsite is not a host");
  return { host, port: Number(port) };
}

function readPort([where = "", ...rest]: string[], source?: Directive): SquidPort {
  const [, address, text] = /^(?:(.*):)?([^:]*)$/.exec(where)!;
  const options = new SquidOptions(rest);
  const site = readDefaultSite(options);
  const number = parsePort(text);
  const fixed: SquidPort["fixed"] = options.has("no-vhost") ? { ...site } : {};
  const virtualPort = options.take("vport");
  if (virtualPort !== undefined) fixed.port = virtualPort === "" ? number : parsePort(virtualPort);
  // Squid 2.6 takes any of the accelerator's options for `accel`.
  const mode = options.has("accel", "vhost", "vport", "defaultsite") ? "Reverse" : "Forward";
  const intercepts = options.has("intercept", "transparent", "tproxy") && mode === "Forward";
  const [name, isSecure] = [options.take("name") ?? where, source?.key === "https_port"];
  return { source, name, number, address, mode, intercepts, isSecure, defaultSite: site?.host, fixed, options };
}

function withAccelerator(port: SquidPort, { host, port: originPort, usesHostHeader }: Accelerator): SquidPort {
  if (host === "virtual" && port.mode === "Forward") return { ...port, intercepts: true };
  const fixed = { ...port.fixed, port: originPort, ...(!usesHostHeader && { host }) };
  const defaultSite = port.defaultSite ?? (usesHostHeader ? host : undefined);
  return { ...port, mode: "Reverse", intercepts: false, fixed, defaultSite };
}

export function readPorts(conf: ConfigBlock, old: Accelerator | undefined): SquidPort[] {
  const lists = conf.each("http_port https_port", (args, source) => {
    // Squid 2.5 takes several ports on one line.
    const isList = args.length > 0 && args.every((arg) => /^([^=]*:)?\d+$/.test(arg));
    return isList ? args.map((arg) => readPort([arg], source)) : [readPort(args, source)];
  });
  const ports =
    conf.all("http_port", "https_port").length > 0 ? lists.flatMap(({ value }) => value) : [readPort(["3128"])];
  return ports.map((port) => (old ? withAccelerator(port, old) : port));
}
