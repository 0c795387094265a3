import type { Socket } from "node:net";
import { Counter } from "prom-client";
import type { Bundle, SiteConfig } from "../../crds/rendered.ts";
import { type ForwardSettings, forwardSettings } from "../../crds/site/forward.ts";
import type { ProxyRules } from "../filters/site-filters.ts";
import type { ClientRequest } from "../http/client-request.ts";
import { Fields } from "../http/fields.ts";
import type { Stage } from "../http/stage.ts";
import type { Component, Context } from "../runtime/component.ts";
import { publishMetric } from "../runtime/metrics.ts";
import type { TcpDialler } from "../upstream/dial.ts";
import { UpstreamFailure } from "../upstream/failure.ts";
import { OriginHealth } from "../upstream/health.ts";
import { type Resolver, systemResolver } from "../upstream/resolver.ts";
import { httpBackendSettings, timeoutMsOf } from "../upstream/settings.ts";
import type { Upstream } from "../upstream/upstream.ts";
import { compileProxyAccess, type ProxyAccessDependencies } from "./access.ts";
import { Destinations } from "./destinations.ts";
import { DnsCache } from "./dns-cache.ts";
import { compileProxyIdentify } from "./identify.ts";
import { type AddressPinning, compileAddressPinning } from "./pinning.ts";

/** How hosts are found and reached. A test puts its own in place of the system's. */
export interface Network {
  resolver?: Resolver;
  dialler?: TcpDialler;
}

export interface ForwardProxy extends Component {
  /** How requests are identified and authorized under that configuration. */
  rulesFor(bundle: Bundle<SiteConfig>): ProxyRules;
  /** Changes a request and its response as a proxy should, whichever way the request then goes. */
  stage: Stage<Upstream>;
  /** Goes straight to the request's host. */
  destinations: Upstream;
  /** Looks up an internal request's host and pins its addresses, which admission does only if they are known. */
  pinAddresses(request: ClientRequest): Promise<void>;
}

/** These fields address only caches that the origin's owner runs and can purge, which a forward proxy is not. */
const SURROGATE_FIELDS = ["surrogate-control", "cdn-cache-control"];

const settingsOf = ({ config }: Bundle<SiteConfig>): ForwardSettings =>
  config.site.forward ?? forwardSettings.parse({});

/** Forward mode. Admission authorizes a request and pins its addresses; a miss is then fetched from one of those. */
export function createForwardProxy(
  { clock, log, metrics }: Context,
  { resolver = systemResolver, dialler }: Network,
  site: Pick<ProxyAccessDependencies, "isNeverDirect" | "adminPorts">,
): ForwardProxy {
  const failures = new Counter({
    name: "spindrift_forward_failures_total",
    help: "Tries at a destination with no response, or only part of one.",
    labelNames: ["reason"],
    registers: [metrics],
  });
  let tunnels = 0;
  publishMetric(metrics, "spindrift_forward_tunnels", "CONNECT tunnels that are open.", () => tunnels);
  const dns = new DnsCache(resolver, clock);
  const onCutShort = ({ reason }: UpstreamFailure): void => failures.inc({ reason });
  const destinations = new Destinations({ clock, dialler, onCutShort, health: new OriginHealth(clock, log) });
  let running: { pinning: AddressPinning; tunnelIdleMs: number };

  const direct: Upstream = {
    async fetch(request, outgoing) {
      const addresses = request.destination?.addresses ?? (await running.pinning.publicAddressesOf(request.host));
      return destinations.fetch(request, outgoing, addresses).catch((error: unknown) => {
        if (error instanceof UpstreamFailure && error.side !== "client") {
          failures.inc({ reason: error.reason });
          log.debug({ destination: request.authority, reason: error.reason, detail: error.detail }, "a request failed");
        }
        throw error;
      });
    },
    // A response from an internal address must never be a hit for a client that may reach only the public ones.
    partition: ({ destination }) => (destination?.isInternal ? "internal" : "public"),
  };

  function trackTunnel(tunnel: Socket): void {
    if (tunnel.closed) return;
    tunnels++;
    tunnel.once("close", () => tunnels--).setTimeout(running.tunnelIdleMs, () => tunnel.destroy());
  }

  return {
    destinations: direct,

    stage: (next) => ({
      ...next,
      async fetch(request, outgoing) {
        const headers = outgoing.headers.without(["surrogate-capability"]);
        const response = await next.fetch(request, { ...outgoing, headers });
        if (outgoing.method !== "CONNECT" || !response.tunnel) {
          return { ...response, headers: response.headers.without(SURROGATE_FIELDS) };
        }
        trackTunnel(response.tunnel as Socket);
        return { ...response, status: 200, headers: Fields.none };
      },
    }),

    rulesFor: (bundle) => ({
      identify: compileProxyIdentify(bundle.config.site),
      access: {
        ...compileProxyAccess(bundle, settingsOf(bundle), { dns, ...site }),
        pinKnownAddresses: (request) => running.pinning.pinKnown(request),
      },
    }),
    pinAddresses: (request) => running.pinning.pin(request),

    prepare(bundle) {
      const settings = settingsOf(bundle);
      const http = httpBackendSettings("https://destination", settings, "spec.forward", bundle);
      const pinning = compileAddressPinning(bundle.config.site.access ?? [], settings, dns, site.isNeverDirect);
      return {
        commit() {
          running = { pinning, tunnelIdleMs: timeoutMsOf(settings.tunnelIdleTimeout) };
          dns.timeoutMs = http.timeouts.connectMs;
          destinations.configure(bundle.config.site.mode === "Forward" ? http : undefined);
        },
      };
    },

    status: () => ({ destinations: destinations.size, tunnels }),
    close: () => destinations.close(),
  };
}
