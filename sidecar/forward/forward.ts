import type { Socket } from "node:net";
import { Counter, Gauge } from "prom-client";
import { durationMs, timerMs } from "../../crds/fields/units.ts";
import type { Bundle, SiteConfig } from "../../crds/rendered.ts";
import { type ForwardSettings, forwardSettings } from "../../crds/site/forward.ts";
import type { ProxyPolicy } from "../door/policy.ts";
import type { Address } from "../message/address.ts";
import { Fields } from "../message/fields.ts";
import type { Request } from "../message/request.ts";
import { Failure } from "../origin/failure.ts";
import { Health } from "../origin/health.ts";
import { answerAsLastHop, Hop } from "../origin/hop.ts";
import type { Ask, Fetched, Upstream } from "../origin/upstream.ts";
import { type Resolver, systemResolver } from "../origin/web/addresses.ts";
import type { Dialler } from "../origin/web/dial.ts";
import { webSettings } from "../origin/web/settings.ts";
import type { Context, Part } from "../part.ts";
import { compileAdmission, compileReach, destinationOf, type Surroundings } from "./admission.ts";
import { Destinations } from "./destinations.ts";
import { compileIdentify } from "./identify.ts";
import { unwrapped } from "./internal.ts";
import { Names } from "./names.ts";

/** How hosts are found and reached. A test puts its own in place of the system's. */
export interface Network {
  resolver?: Resolver;
  dialler?: Dialler;
}

export interface Forward extends Part {
  /** How the door reads and judges requests under that configuration. */
  doorFor(bundle: Bundle<SiteConfig>): ProxyPolicy;
  /** Straight to the request's host. */
  direct: Upstream;
  /** Asks by whichever way `onward` chooses, as a proxy should. */
  fetch(request: Request, ask: Ask, onward: Upstream["fetch"]): Promise<Fetched>;
  /** Resolves the host whose addresses a rehearsal needs, if it needs any, since it cannot wait. */
  lookUp(rehearse: () => unknown): Promise<void>;
}

/** These speak to the caches that an origin's owner runs, and can purge. */
const FOR_SURROGATES = ["surrogate-control", "cdn-cache-control"];

const settingsOf = ({ config }: Bundle<SiteConfig>): ForwardSettings =>
  config.site.forward ?? forwardSettings.parse({});

/** Forward mode. The door judges a request and pins its addresses; a miss is then fetched from one of those. */
export function createForward(
  { clock, log, metrics }: Context,
  { resolver = systemResolver, dialler }: Network,
  site: Pick<Surroundings, "isLeftToParents" | "adminPort">,
): Forward {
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
  const names = new Names(resolver, clock);
  const onCutShort = ({ reason }: Failure): void => failures.inc({ reason });
  const destinations = new Destinations({ clock, dialler, onCutShort, health: new Health(clock, log) });
  let running: { hop: Hop; isOpenToAll(address: Address): boolean; tunnelIdleMs: number };
  let tunnels = 0;

  /** For the site's own requests, which no rule has judged. */
  async function publicAddressesOf(host: string): Promise<readonly string[]> {
    const found = await names.find(host);
    return destinationOf(found.filter((address) => running.isOpenToAll(unwrapped(address)))).addresses;
  }

  const direct: Upstream = {
    async fetch(request, ask) {
      if (running.hop.hasSeen(ask.headers)) throw new Failure("loop");
      const own = answerAsLastHop(ask);
      if (own) return own;
      const addresses = request.destination?.addresses ?? (await publicAddressesOf(request.host));
      return destinations.fetch(request, running.hop.mark(ask), addresses).catch((error: unknown) => {
        if (error instanceof Failure && error.side !== "client") {
          failures.inc({ reason: error.reason });
          log.debug({ destination: request.authority, reason: error.reason, detail: error.detail }, "a request failed");
        }
        throw error;
      });
    },
    // What an internal address gave is never a hit for a client that may reach only the same name's public one.
    partition: ({ destination }) => (destination?.isInternal ? "internal" : "public"),
    loop: ({ headers }) => (running.hop.hasSeen(headers) ? new Failure("loop").problem : undefined),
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
      identify: compileIdentify(bundle.config.site),
      ...compileAdmission(bundle, { settings: settingsOf(bundle), names, ...site }),
    }),

    lookUp: (rehearse) => names.findFor(rehearse),

    prepare(bundle) {
      const settings = settingsOf(bundle);
      const web = webSettings("https://destination", settings, "spec.forward", bundle);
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
