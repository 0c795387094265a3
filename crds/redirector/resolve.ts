import type { SiteSettings } from "../cache-site.ts";
import { redirectorSettings, type RedirectorSettings, type RedirectorSpec } from "../redirector.ts";
import { redirectHosts, urlHost } from "../shared/address.ts";
import { misdirectionWarning } from "./misdirection.ts";
import type { ResolvedTarget, SiteRef } from "./targets.ts";

interface Listener {
  name: string;
  tls?: unknown;
  proxyProtocol?: unknown;
}

type Remote = Pick<ResolvedTarget, "name" | "url" | "addresses" | "weight" | "disabled" | "asn"> & { role: string };

/** Where the site that `siteRef` names can be reached now. */
export interface SiteLocation {
  site: Pick<SiteSettings, "hosts"> & { listeners: Listener[]; remotes?: Remote[] };
  /** IP addresses, or a load balancer's host name. Empty until there is one. */
  addresses: string[];
  /** The port of each listener at those addresses, by name. */
  ports: Record<string, number>;
  /** Whether the addresses are a load balancer's, which sends the PROXY header itself. */
  balanced: boolean;
}

/** What is wrong with `spec.siteRef.listener`, if anything. */
export function validateSiteRef({ name, listener }: SiteRef, { listeners }: SiteLocation["site"]): string | undefined {
  const names = listeners.map((one) => one.name);
  if (listener === undefined || names.includes(listener)) return undefined;
  return `the site ${name} has no listener named ${listener}; use ${names.join(", ")}`;
}

/** The listener that gets heartbeats: the named one, or else the first, preferring no PROXY protocol and no TLS. */
function probedListener({ listener: named }: SiteRef, listeners: Listener[]): Listener | undefined {
  const cost = ({ proxyProtocol, tls }: Listener): number => (proxyProtocol ? 2 : 0) + (tls ? 1 : 0);
  return listeners.filter(({ name }) => name === (named ?? name)).toSorted((a, b) => cost(a) - cost(b))[0];
}

function siteTarget(spec: RedirectorSpec, location: SiteLocation | undefined): ResolvedTarget {
  const { listener: _, ...target }: SiteRef & ResolvedTarget = spec.siteRef!;
  if (!location) return target;
  const { site, ports, balanced } = location;
  const listener = probedListener(spec.siteRef!, site.listeners);
  const literals = location.addresses.filter((address) => /^[0-9.]+$|:/.test(address)).slice(0, 16);
  const hosts = literals.length > 0 ? literals : location.addresses.slice(0, 1);
  const endpoint = { hosts: site.hosts, isSecure: listener?.tls !== undefined, addresses: redirectHosts(hosts) };
  const warning = target.weight > 0 && !target.disabled && misdirectionWarning(spec, endpoint);
  if (warning) target.warning = warning;
  if (!listener || !ports[listener.name] || hosts[0] === undefined) return target;

  if (literals.length > 0) target.addresses = literals;
  target.heartbeatUrl = `${listener.tls ? "https" : "http"}://${urlHost(hosts[0])}:${ports[listener.name]}`;
  target.proxyProtocol ??= listener.proxyProtocol !== undefined && !balanced;
  return { ...target, ...heartbeatHostOf(site) };
}

function heartbeatHostOf({ hosts }: SiteLocation["site"]): { heartbeatHost?: string } {
  const heartbeatHost = hosts?.find((name) => !name.includes("*"));
  return heartbeatHost === undefined ? {} : { heartbeatHost };
}

/** The remotes that take clients and have a url or addresses. A listed target replaces the remote of its name. */
function remoteTargets({ siteRef, targets = [] }: RedirectorSpec, remotes: Remote[] = []): ResolvedTarget[] {
  return remotes
    .filter(({ role, url, addresses }) => role !== "Backup" && (url ?? addresses) !== undefined)
    .map(({ name, url, addresses, weight, disabled, asn }) => ({
      name: name === siteRef?.name ? `${name}.remote` : name,
      ...(url !== undefined && { url }),
      ...(addresses && { addresses }),
      ...(asn !== undefined && { asn }),
      weight,
      disabled,
    }))
    .filter(({ name }) => !targets.some((listed) => listed.name === name));
}

/** The settings for the sidecars. A site that is missing, or has no address yet, is a target that is down. */
export function resolveRedirector(spec: RedirectorSpec, location: SiteLocation | undefined): RedirectorSettings {
  const settings = Object.entries(spec).filter(([key]) => key in redirectorSettings.shape);
  const fromSite = spec.siteRef ? [siteTarget(spec, location), ...remoteTargets(spec, location?.site.remotes)] : [];
  const targets = [...fromSite, ...(spec.targets ?? [])];
  return redirectorSettings.parse({ ...Object.fromEntries(settings), targets });
}
