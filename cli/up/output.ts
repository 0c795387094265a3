import type { RenderedConfig, SiteConfig } from "../../crds/rendered.ts";
import { splitEndpoint } from "../../crds/shared/address.ts";
import { printable } from "../output.ts";
import type { ReadyReplica } from "./pool.ts";
import { dialable } from "./ports.ts";
import type { Revision } from "./revision.ts";

export interface UpOutput {
  ready(replicas: ReadyReplica[], revision: Revision): void;
  refused(message: string): void;
}

export const jsonOutput: UpOutput = {
  ready: (replicas) => console.log(JSON.stringify({ event: "ready", replicas })),
  refused: (message) => console.log(JSON.stringify({ event: "refused", message })),
};

function schemeOf(config: RenderedConfig, listener: string): string {
  if (config.kind === "Redirector") return listener === "http" ? "http" : "dns";
  const declared = config.site.listeners.find(({ name }) => name === listener);
  return !declared ? "udp" : "tls" in declared ? "https" : "http";
}

const exampleHost = (hosts?: string[]): string | undefined => hosts?.[0]?.replaceAll("*", "www");

function curl(url: string, host: string | undefined, flags: string[] = []): string {
  return ["curl -i", ...flags, ...(host ? [`-H 'Host: ${host}'`] : []), url].join(" ");
}

function siteSuggestion(config: SiteConfig, listeners: ReadyReplica["listeners"]): string {
  const { hosts, mode, replicaOf } = config.site;
  const first = config.site.listeners[0]!;
  const base = `${schemeOf(config, first.name)}://${dialable(listeners[first.name] ?? "")}`;
  const flags = "tls" in first ? [mode === "Forward" ? "--proxy-insecure" : "-k"] : [];
  if ("proxyProtocol" in first) flags.push("--haproxy-protocol");
  // A site in Forward mode has no hosts.
  if (mode === "Forward") return curl("http://example.org/", undefined, [...flags, "-x", base]);
  return curl(`${base}${replicaOf?.pathPrefix?.replace(/\/$/, "") ?? ""}/`, exampleHost(hosts), flags);
}

/** Commands that show the replica at work. */
export function suggestions({ listeners }: Pick<ReadyReplica, "listeners">, config: RenderedConfig): string[] {
  if (config.kind === "CacheSite") return [`${siteSuggestion(config, listeners)}    # twice, and watch Cache-Status`];
  const host = exampleHost(config.redirector.hosts);
  const dns = listeners.dns && splitEndpoint(dialable(listeners.dns));
  const commands = listeners.http ? [curl(`http://${dialable(listeners.http)}/`, host)] : [];
  return dns ? [...commands, `dig @${dns.host} -p ${dns.port} ${host}`] : commands;
}

export function humanOutput(paths: string[]): UpOutput {
  let shown = "";
  return {
    ready(replicas, { pools }) {
      const lines: string[] = [];
      const toTry: string[] = [];
      const unlisted = [...replicas];
      for (const { manifest, planned } of pools.values()) {
        const { config } = planned.bundle;
        lines.push(`${manifest.kind} ${manifest.name}${planned.replicas === 0 ? " has no replicas" : ""}`);
        for (const replica of unlisted.splice(0, planned.replicas)) {
          const urls = Object.entries(replica.listeners).map(([name, at]) => `${schemeOf(config, name)}://${at}`);
          lines.push(`  replica ${replica.index}: ${urls.join("  ")}  status page: http://${dialable(replica.admin)}/`);
          if (replica.index === 0) toTry.push(...suggestions(replica, config));
        }
      }
      const table = lines.join("\n");
      const tips = toTry.length > 0 ? `Try:\n  ${toTry.join("\n  ")}\n` : "";
      const advice = `Edits to ${printable(paths.join(", "))} apply as you save them. Ctrl-C stops.`;
      if (shown) console.log(table === shown ? "Ready." : `Ready.\n${table}`);
      else console.log(`\nReady.\n${table}\n\n${tips}\n${advice}\n`);
      shown = table;
    },
    refused: (message) => console.error(`${message}\nThe edit was refused, and nothing has changed.`),
  };
}
