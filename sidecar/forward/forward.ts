import type { Socket } from "node:net";
import { Counter, Gauge } from "prom-client";
import { durationMs, timerMs } from "../../crds/fields/units.ts";
import type { Bundle, SiteConfig } from "../../crds/rendered.ts";
import { type ForwardSettings, forwardSettings } from "../../crds/site/forward.ts";
import type { ProxyPolicy } from "../filters/policy.ts";
import type { Address } from "../http/address.ts";
import { Fields } from "../http/fields.ts";
import type { Request } from "../http/request.ts";
import type { Component, Context } from "../runtime/component.ts";
import type { TcpDialler } from "../upstream/dial.ts";
import { UpstreamFailure } from "../upstream/failure.ts";
import { OriginHealth } from "../upstream/health.ts";
import { answerAsLastHop, Hop } from "../upstream/loop-detection.ts";
import { type Resolver, systemResolver } from "../upstream/resolver.ts";
import { httpBackendSettings } from "../upstream/settings.ts";
import type { Upstream, UpstreamRequest, UpstreamResponse } from "../upstream/upstream.ts";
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
  /** How the door reads and judges requests under that configuration. */
  doorFor(bundle: Bundle<SiteConfig>): ProxyPolicy;
  /** Straight to the request's host. */
  direct: Upstream;
  /** Asks by whichever way `onward` chooses, as a proxy should. */
  fetch(request: Request, ask: UpstreamRequest, onward: Upstream["fetch"]): Promise<UpstreamResponse>;
  /** Resolves the host whose addresses a rehearsal needs, if it needs any, since it cannot wait. */
  lookUp(rehearse: () => unknown): Promise<void>;
}

/** These speak to the caches that an origin's owner runs, and can purge. */
const FOR_SURROGATES = ["surrogate-control", "cdn-cache-control"];

const settingsOf = ({ config }: Bundle<SiteConfig>): ForwardSettings =>
  config.site.forward ?? forwardSettings.parse({});

/** Forward mode. The door judges a request and pins its addresses; a miss is then fetched from one of those. */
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
  let running: { hop: Hop; isOpenToAll(address: Address): boolean; tunnelIdleMs: number };
  let tunnels = 0;

  /** For the site's own requests, which no rule has judged. */
  async function publicAddressesOf(host: string): Promise<readonly string[]> {
    const found = await names.find(host);
    return destinationOf(found.filter((address) => running.isOpenToAll(unwrapped(address)))).addresses;
  }

  const direct: Upstream = {
    async fetch(request, ask) {
      if (running.hop.hasSeen(ask.headers)) throw new UpstreamFailure("loop");
      const own = answerAsLastHop(ask);
      if (own) return own;
      const addresses = request.destination?.addresses ?? (await publicAddressesOf(request.host));
      return destinations.fetch(request, running.hop.mark(ask), addresses).catch((error: unknown) => {
        if (error instanceof UpstreamFailure && error.side !== "client") {
          failures.inc({ reason: error.reason });
          log.debug({ destination: request.authority, reason: error.reason, detail: error.detail }, "a request failed");
        }
        throw error;
      });
    },
    // What an internal address gave is never a hit for a client that may reach only the same name's public one.
    partition: ({ destination }) => (destination?.isInternal ? "internal" : "public"),
    loop: ({ headers }) => (running.hop.hasSeen(headers) ? new UpstreamFailure("loop").problem : undefined),
  };

  function watch(tunnel: Socket): void {
    if (tunnel.closed) return;
    tunnels++;
    tunnel.once("close", () => tunnels--).setTimeout(running.tunnelIdleMs, () => tunnel.destroy());
  }

  return {
    direct,

    async fetch(request, ask, onward) {
      const response = await onward(request, { ...ask, headers: ask.headers.without(["surrogate-capability"]) });
      if (ask.method !== "CONNECT" || !response.tunnel) {
        return { ...response, headers: response.headers.without(FOR_SURROGATES) };
      }
      watch(response.tunnel as Socket);
      return { ...response, status: 200, headers: Fields.none };
    },

    doorFor: (bundle) => ({
      identify: compileProxyIdentify(bundle.config.site),
      ...compileProxyAccess(bundle, { settings: settingsOf(bundle), names, ...site }),
    }),

    lookUp: (rehearse) => names.findFor(rehearse),

    prepare(bundle) {
      const settings = settingsOf(bundle);
      const web = httpBackendSettings("https://destination", settings, "spec.forward", bundle);
      const tunnelIdleMs = timerMs(Math.ceil(durationMs(settings.tunnelIdleTimeout)));
      const next = { hop: new Hop(bundle), isOpenToAll: compileReach(settings, []), tunnelIdleMs };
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
