import { isIP } from "node:net";
import type { RedirectorSettings } from "../../../crds/redirector.ts";
import { normalizeDnsName } from "../../../crds/redirector/dns.ts";
import type { ResolvedTarget } from "../../../crds/redirector/targets.ts";
import { parseAddress } from "../../http/address.ts";
import type { ProbePlan } from "../../upstream/probe.ts";

/** How one target is watched. */
export interface WatchPlan {
  /** The addresses to give out. Undefined: those that get heartbeats. */
  listed: string[] | undefined;
  /** Where heartbeats go: these addresses, or those of this name. */
  probed: string[] | string;
  probe: ProbePlan;
}

/** A name that means nothing on the Internet, so that the listed addresses cannot be its own. */
const INTERNAL_NAME = /^[^.]+$|\.svc(\.cluster\.local)?$/;

export function planWatch(
  target: Pick<ResolvedTarget, "url" | "addresses" | "heartbeatUrl" | "heartbeatHost" | "proxyProtocol">,
  { hosts, heartbeat, http }: Pick<RedirectorSettings, "hosts" | "heartbeat" | "http">,
  tls: ProbePlan["tls"],
): WatchPlan {
  const given = target.heartbeatUrl ?? target.url;
  const url = given === undefined ? undefined : new URL(given);
  const name = url?.hostname.replace(/^\[|\]$/g, "");
  const listed = target.addresses && [...new Set(target.addresses.map((text) => parseAddress(text)!.text))];

  let probed: WatchPlan["probed"] = listed ?? name ?? [];
  const literal = name === undefined ? undefined : parseAddress(name)?.text;
  if (literal !== undefined) probed = listed?.includes(literal) ? listed : [literal];
  else if (name !== undefined && INTERNAL_NAME.test(name)) probed = name;

  const isPublic = target.heartbeatUrl === undefined && name !== undefined && !isIP(name) && !INTERNAL_NAME.test(name);
  const steered = normalizeDnsName(hosts.find((host) => !host.startsWith("*")) ?? hosts[0]!.replace("*", "www"));
  const isSecure = url?.protocol === "https:";
  const probe = {
    port: Number(url?.port || (isSecure ? 443 : 80)),
    // As its clients will: only a redirect changes the name that they ask for.
    host: heartbeat.host ?? target.heartbeatHost ?? (http && isPublic ? url!.host : steered),
    path: (url?.pathname.replace(/\/$/, "") ?? "") + heartbeat.path,
    proxyProtocol: target.proxyProtocol ?? false,
    tls: isSecure ? tls : undefined,
  };
  return { listed, probed, probe };
}
