import type { Socket } from "node:net";
import { Counter, Gauge } from "prom-client";
import { durationMs, timerMs } from "../../crds/fields/units.ts";
import type { Bundle, SiteConfig } from "../../crds/rendered.ts";
import { type ForwardSettings, forwardSettings } from "../../crds/site/forward.ts";
import type { ProxyRules } from "../filters/site-filters.ts";
import type { Address } from "../http/address.ts";
import type { ClientRequest } from "../http/client-request.ts";
import { Fields } from "../http/fields.ts";
import type { Stage } from "../http/stage.ts";
import type { Component, Context } from "../runtime/component.ts";
import type { TcpDialler } from "../upstream/dial.ts";
import { UpstreamFailure } from "../upstream/failure.ts";
import { OriginHealth } from "../upstream/health.ts";
import { type Resolver, systemResolver } from "../upstream/resolver.ts";
import { httpBackendSettings } from "../upstream/settings.ts";
import type { Upstream } from "../upstream/upstream.ts";
import { compileProxyAccess, compileReach, destinationOf, type ProxyAccessDependencies } from "./access.ts";
import { Destinations } from "./destinations.ts";
import { DnsCache } from "./dns-cache.ts";
import { compileProxyIdentify } from "./identify.ts";
import { unwrapped } from "./internal.ts";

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

/** These speak to the caches that an origin's owner runs, and can purge. */
const FOR_SURROGATES = ["surrogate-control", "cdn-cache-control"];

const settingsOf = ({ config }: Bundle<SiteConfig>): ForwardSettings =>
  config.site.forward ?? forwardSettings.parse({});

/** Forward mode. Admission authorizes a request and pins its addresses; a miss is then fetched from one of those. */
export function createForwardProxy(
  { clock, log, metrics }: Context,
  { resolver = systemResolver, dialler }: Network,
  site: Pick<ProxyAccessDependencies, "isLeftToParents" | "adminPort">,
): ForwardProxy {
  const registers = [metrics];
  const failures = new Counter({
    name: "spindrift_forward_failures_total",
    help: "Tries at a destination with no response, or only part of one.",
    labelNames: ["reason"],
    registers,
  });
  new Gauge({
    name: "spindrift_forward_tunnels",
    help: "CONNECT tunnels that are open.",
    registers,
    collect() {
      this.set(tunnels);
    },
  });
  const names = new DnsCache(resolver, clock);
  const onCutShort = ({ reason }: UpstreamFailure): void => failures.inc({ reason });
  const destinations = new Destinations({ clock, dialler, onCutShort, health: new OriginHealth(clock, log) });
  let running: {
    isOpenToAll(address: Address): boolean;
    tunnelIdleMs: number;
    pinAddresses: ForwardProxy["pinAddresses"];
  };
  let tunnels = 0;

  /** For the site's own requests, which no rule has judged. */
  async function publicAddressesOf(host: string): Promise<readonly string[]> {
    const found = await names.find(host);
    return destinationOf(found.filter((address) => running.isOpenToAll(unwrapped(address)))).addresses;
  }

  const direct: Upstream = {
    async fetch(request, ask) {
      const addresses = request.destination?.addresses ?? (await publicAddressesOf(request.host));
      return destinations.fetch(request, ask, addresses).catch((error: unknown) => {
        if (error instanceof UpstreamFailure && error.side !== "client") {
          failures.inc({ reason: error.reason });
          log.debug({ destination: request.authority, reason: error.reason, detail: error.detail }, "a request failed");
        }
        throw error;
      });
    },
    // What an internal address gave is never a hit for a client that may reach only the same name's public one.
    partition: ({ destination }) => (destination?.isInternal ? "internal" : "public"),
  };

  function watch(tunnel: Socket): void {
    if (tunnel.closed) return;
    tunnels++;
    tunnel.once("close", () => tunnels--).setTimeout(running.tunnelIdleMs, () => tunnel.destroy());
  }

  const accessFor = (bundle: Bundle<SiteConfig>): ReturnType<typeof compileProxyAccess> =>
    compileProxyAccess(bundle, { settings: settingsOf(bundle), names, ...site });

  return {
    destinations: direct,

    stage: (next) => ({
      ...next,
      async fetch(request, ask) {
        const response = await next.fetch(request, { ...ask, headers: ask.headers.without(["surrogate-capability"]) });
        if (ask.method !== "CONNECT" || !response.tunnel) {
          return { ...response, headers: response.headers.without(FOR_SURROGATES) };
        }
        watch(response.tunnel as Socket);
        return { ...response, status: 200, headers: Fields.none };
      },
    }),

    rulesFor: (bundle) => ({ identify: compileProxyIdentify(bundle.config.site), access: accessFor(bundle) }),
    pinAddresses: (request) => running.pinAddresses(request),

    prepare(bundle) {
      const settings = settingsOf(bundle);
      const web = httpBackendSettings("https://destination", settings, "spec.forward", bundle);
      const tunnelIdleMs = timerMs(Math.ceil(durationMs(settings.tunnelIdleTimeout)));
      const next = {
        pinAddresses: accessFor(bundle).pinAddresses,
        isOpenToAll: compileReach(settings, []),
        tunnelIdleMs,
      };
      return {
        commit() {
          running = next;
          names.timeoutMs = web.timeouts.connectMs;
          destinations.configure(bundle.config.site.mode === "Forward" ? web : undefined);
        },
      };
    },

    status: () => ({ destinations: destinations.size, tunnels }),
    close: () => destinations.close(),
  };
}
