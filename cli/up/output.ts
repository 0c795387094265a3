import type { RenderedConfig } from "../../crds/rendered.ts";
import { splitEndpoint } from "../../crds/shared/address.ts";
import { dialable } from "../endpoint.ts";
import { printable } from "../files/diagnostic.ts";
import type { Revision } from "./revision.ts";
import type { ReadyReplica } from "./pool.ts";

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

/** A command that shows the replica at work. */
export function suggestions({ listeners }: Pick<ReadyReplica, "listeners">, config: RenderedConfig): string[] {
  const { hosts } = config.kind === "Redirector" ? config.redirector : config.site;
  const host = hosts?.[0]?.replaceAll("*", "www");
  const prefix = (config.kind === "CacheSite" && config.site.replicaOf?.pathPrefix?.replace(/\/$/, "")) || "";
  const baseOf = (name: string): string => `${schemeOf(config, name)}://${dialable(listeners[name] ?? "")}`;
  const curl = (name: string, ...flags: string[]): string => {
    const url = `${baseOf(name)}${prefix}/`;
    return ["curl -i", ...flags, ...(host ? [`-H 'Host: ${host}'`] : []), url].join(" ");
  };
  if (config.kind === "Redirector") {
    const dns = listeners.dns && splitEndpoint(dialable(listeners.dns));
    return [...(listeners.http ? [curl("http")] : []), ...(dns ? [`dig @${dns.host} -p ${dns.port} ${host}`] : [])];
  }
  const [first] = config.site.listeners;
  if (!first) return [];
  const isProxy = config.site.mode === "Forward";
  const flags = [
    ...("tls" in first ? [isProxy ? "--proxy-insecure" : "-k"] : []),
    ...("proxyProtocol" in first ? ["--haproxy-protocol"] : []),
  ];
  const throughProxy = ["curl -i", ...flags, "-x", baseOf(first.name), `http://${host ?? "example.org"}/`].join(" ");
  const command = isProxy ? throughProxy : curl(first.name, ...flags);
  return [`${command}    # twice, and watch Cache-Status`];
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
      if (shown) console.log(table === shown ? "Ready." : `Ready.\n${table}`);
      else {
        const advice = `Edits to ${printable(paths.join(", "))} apply as you save them. Ctrl-C stops.`;
        console.log(
          [
            "",
            "Ready.",
            table,
            "",
            ...(toTry.length > 0 ? ["Try:"] : []),
            ...toTry.map((line) => `  ${line}`),
            "",
            advice,
            "",
          ].join("\n"),
        );
      }
      shown = table;
    },
    refused: (message) => console.error(`${message}\nThe edit was refused, and nothing has changed.`),
  };
}
