import { isIP } from "node:net";
import type { RedirectorSettings } from "../../../crds/redirector.ts";
import { normalizeDnsName } from "../../../crds/redirector/dns.ts";
import type { ResolvedTarget } from "../../../crds/redirector/targets.ts";
import { parseAddress } from "../../http/address.ts";
import { hostnameOf } from "../../upstream/dial.ts";
import type { ProbePlan } from "../../upstream/probe.ts";

/** How one target's health is checked. */
export interface HealthCheckPlan {
  /** The addresses to give to clients. If undefined, those that get heartbeats are given. */
  listed: string[] | undefined;
  /** Where heartbeats go: these addresses, or those of this name. */
  probed: string[] | string;
  probe: ProbePlan;
}

/** A name that means nothing on the Internet, so that the listed addresses cannot be its own. */
const INTERNAL_NAME = /^[^.]+$|\.svc(\.cluster\.local)?$/;

function probedOf(name: string, listed: string[] | undefined): HealthCheckPlan["probed"] {
  const literal = parseAddress(name)?.text;
  if (literal !== undefined) return listed?.includes(literal) ? listed : [literal];
  return INTERNAL_NAME.test(name) ? name : (listed ?? name);
}

/** The Host that the target's clients send. It is the steered name, unless a redirect sends them to a public URL. */
function clientHostOf({ url, heartbeatUrl }: ResolvedTarget, { hosts, http }: RedirectorSettings): string {
  if (http && url !== undefined && heartbeatUrl === undefined) {
    const name = hostnameOf(new URL(url));
    if (!isIP(name) && !INTERNAL_NAME.test(name)) return new URL(url).host;
  }
  return normalizeDnsName(hosts.find((host) => !host.startsWith("*")) ?? hosts[0]!.replace("*", "www"));
}

export function planHealthCheck(
  target: ResolvedTarget,
  redirector: RedirectorSettings,
  tls: ProbePlan["tls"],
): HealthCheckPlan {
  const { heartbeat } = redirector;
  const { heartbeatUrl = target.url, proxyProtocol = false } = target;
  const listed = target.addresses && [...new Set(target.addresses.map((text) => parseAddress(text)!.text))];
  const host = heartbeat.host ?? target.heartbeatHost ?? clientHostOf(target, redirector);
  const probe = { port: 80, host, path: heartbeat.path, proxyProtocol, tls: undefined };
  if (heartbeatUrl === undefined) return { listed, probed: listed ?? [], probe };

  const url = new URL(heartbeatUrl);
  const isSecure = url.protocol === "https:";
  const port = Number(url.port || (isSecure ? 443 : 80));
  const path = url.pathname.replace(/\/$/, "") + heartbeat.path;
  const probed = probedOf(hostnameOf(url), listed);
  return { listed, probed, probe: { ...probe, port, path, tls: isSecure ? tls : undefined } };
}
