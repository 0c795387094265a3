import { type Duration, durationMs, timerMs } from "../../crds/fields/units.ts";
import type { Bundle, SiteConfig } from "../../crds/rendered.ts";
import {
  type HealthCheckSettings,
  originConnections,
  type OriginSettings,
  originTimeouts,
} from "../../crds/site/origins.ts";
import { type OriginTls, validateCaBundle, validateClientCertificate } from "../../crds/site/origin-tls.ts";

export interface UpstreamTlsSettings {
  ca?: string;
  cert?: string;
  key?: string;
  serverName?: string;
}

/** The settings of a web origin, as plain data. Two origins with equal settings share their connections. */
export interface HttpBackendSettings {
  url: string;
  host: string | undefined;
  timeouts: { connectMs: number; firstByteMs: number; idleMs: number; queueMs: number };
  connections: { max: number; queue: number };
  healthCheck: (HealthCheckSettings & { host: string }) | undefined;
  /** Undefined for plain HTTP. */
  tls: UpstreamTlsSettings | undefined;
  proxyProtocol: OriginSettings["proxyProtocol"];
  /** Absent for an origin. A CONNECT ends at a `destination`. A `proxy` is sent absolute URLs, and CONNECT itself. */
  role?: "destination" | "proxy";
}

/** A configured timeout as a delay for a timer. */
export function timeoutMsOf(timeout: Duration): number {
  return timerMs(Math.ceil(durationMs(timeout)));
}

export function upstreamTlsSettings(tls: OriginTls, field: string, { config, secrets }: Bundle): UpstreamTlsSettings {
  const { caSecretRef, caConfigMapRef, clientSecretName, serverName } = tls;
  const refuse = (key: keyof OriginTls, name: string, fault: string | undefined): void => {
    if (fault) throw new Error(`${field}.tls.${key} names ${name}, but ${fault}`);
  };
  const settings: UpstreamTlsSettings = { serverName };
  const caRef = caSecretRef ?? caConfigMapRef;
  if (caRef) {
    settings.ca = (caSecretRef ? secrets.values : config.configMaps)[caRef.name]?.[caRef.key] ?? "";
    refuse(caSecretRef ? "caSecretRef" : "caConfigMapRef", caRef.name, validateCaBundle(settings.ca));
  }
  if (clientSecretName) {
    const identity = secrets.values[clientSecretName] ?? {};
    refuse("clientSecretName", clientSecretName, validateClientCertificate(identity));
    [settings.cert, settings.key] = [identity["tls.crt"], identity["tls.key"]];
  }
  return settings;
}

export function httpBackendSettings(
  url: string,
  origin: Partial<OriginSettings>,
  field: string,
  bundle: Bundle<SiteConfig>,
): HttpBackendSettings {
  const { host, healthCheck, proxyProtocol, tls = {} } = origin;
  const timeouts = origin.timeouts ?? originTimeouts.parse({});
  const ms = (name: keyof typeof timeouts): number => timeoutMsOf(timeouts[name]);
  // A check has no client, so it names the host that clients would.
  const checkedHost = host ?? bundle.config.site.hosts?.find((name) => !name.includes("*")) ?? new URL(url).host;
  return {
    url,
    host,
    timeouts: { connectMs: ms("connect"), firstByteMs: ms("firstByte"), idleMs: ms("idle"), queueMs: ms("queue") },
    connections: origin.connections ?? originConnections.parse({}),
    healthCheck: healthCheck && { ...healthCheck, host: checkedHost },
    tls: url.startsWith("https:") ? upstreamTlsSettings(tls, field, bundle) : undefined,
    proxyProtocol,
  };
}
