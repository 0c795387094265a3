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

function siteTarget(spec: RedirectorSpec, location: SiteLocation | undefined): ResolvedTarget {
  const { listener: named, ...given } = spec.siteRef!;
  const probeCost = ({ proxyProtocol, tls }: Listener): number => (proxyProtocol ? 2 : 0) + (tls ? 1 : 0);
  const listener = location?.site.listeners
    .filter(({ name }) => named === undefined || name === named)
    .toSorted((a, b) => probeCost(a) - probeCost(b))[0];
  const literals = location?.addresses.filter((address) => /^[0-9.]+$|:/.test(address)).slice(0, 16) ?? [];
  const warning =
    location &&
    given.weight > 0 &&
    !given.disabled &&
    misdirectionWarning(spec, {
      hosts: location.site.hosts,
      isSecure: listener?.tls !== undefined,
      addresses: redirectHosts(literals.length > 0 ? literals : location.addresses.slice(0, 1)),
    });
  const target = { ...given, ...(warning && { warning }) };
  const port = listener && location?.ports[listener.name];
  const first = location?.addresses[0];
  if (!location || !listener || !port || first === undefined) return target;

  const host = literals[0] ?? first;
  const own = `${listener.tls ? "https" : "http"}://${urlHost(host)}:${port}`;
  const heartbeatHost = location.site.hosts?.find((name) => !name.includes("*"));
  return {
    ...target,
    ...(literals.length > 0 && { addresses: literals }),
    heartbeatUrl: own,
    ...(heartbeatHost !== undefined && { heartbeatHost }),
    proxyProtocol: target.proxyProtocol ?? (listener.proxyProtocol !== undefined && !location.balanced),
  };
}

/** Those that take clients and say where. A listed target stands in for the remote of the same name. */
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
