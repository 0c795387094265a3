import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";
import type { RedirectorSettings } from "../../crds/redirector.ts";
import type { RedirectorReport } from "../../crds/redirector/report.ts";
import type { RedirectorConfig } from "../../crds/rendered.ts";
import { parseAddress } from "../http/address.ts";
import { type Component, configure, type Context } from "../runtime/component.ts";
import type { Role } from "../runtime/role.ts";
import { DnsServer } from "./dns/server.ts";
import { FALLBACK, Heartbeats } from "./health/heartbeats.ts";
import { HttpRedirector } from "./http.ts";
import { publishRedirectorMetrics } from "./metrics.ts";
import { RoutingData } from "./routing/routing-data.ts";
import { ANSWER_KINDS, hopsOf } from "./steer/candidates.ts";
import { TargetCounters } from "./steer/counters.ts";
import { explainSteering, reportTarget } from "./steer/explain.ts";
import { compilePins, type Pins } from "./steer/pins.ts";
import { Steering } from "./steer/steering.ts";

export interface Redirector extends Role<RedirectorConfig> {
  /** Sends a round of heartbeats ahead of its time. */
  beat(): Promise<void>;
}

/** How long a new replica keeps clients away while it has no routing data. */
const ROUTING_WAIT_MS = 30_000;

/** One replica of a Redirector. Heartbeats and routing data feed the steering, which DNS and HTTP ask. */
export function createRedirector(context: Context): Redirector {
  let current: { settings: RedirectorSettings; pins: Pins };
  let steering: Steering | undefined;
  const changed = (): void => void (steering = undefined);
  const tallies = new TargetCounters();

  const heartbeats = new Heartbeats(context.log, changed);
  const routing = new RoutingData(context, {
    changed,
    async warm(table) {
      for (const target of heartbeats.targets()) {
        hopsOf(target, table);
        await nextTurn();
      }
    },
  });
  const steer = (): Steering =>
    (steering ??= new Steering({
      policy: current.settings.policy,
      maxAddresses: current.settings.dns?.maxAddresses ?? 1,
      pins: current.pins,
      targets: heartbeats.targets(),
      fallback: heartbeats.fallback(),
      table: routing.loaded?.table,
      tallies,
    }));
  const choices: Component<RedirectorConfig> = {
    prepare({ config: { redirector: settings } }) {
      const pins = compilePins(settings.pins);
      const names = settings.targets.map(({ name }) => name);
      const commit = (): void => {
        current = { settings, pins };
        tallies.keepOnly([...names, FALLBACK]);
        for (const target of new Set(pins.targets.flat()).difference(new Set(names))) {
          context.log.warn({ target }, "a pin names no target, and the name is passed over; correct spec.pins");
        }
        routing.configure(settings.routing);
        changed();
      };
      return { commit };
    },
  };
  const dns = new DnsServer(context, steer);
  const http = new HttpRedirector(context, steer);
  publishRedirectorMetrics(context.metrics, { heartbeats, routing, tallies, http, dns: dns.counts });

  return {
    configure: (bundle) => configure([heartbeats, choices, dns, http], bundle),

    async start() {
      const loaded = Promise.race([routing.settled(), sleep(ROUTING_WAIT_MS, undefined, { ref: false })]);
      await Promise.all([heartbeats.beating, loaded]);
      await http.open();
    },

    beat: () => heartbeats.beat(),

    addresses: () => ({ listeners: { ...http.addresses(), ...(dns.endpoint && { dns: dns.endpoint }) } }),

    status() {
      const report: RedirectorReport = { targets: heartbeats.targets().map(reportTarget), routing: routing.report() };
      return { ...report, answers: Object.fromEntries(tallies.all()) };
    },

    routes(admin) {
      admin.get<{ Querystring: { address?: unknown } }>("/explain", async ({ query }, reply) => {
        const client = typeof query.address === "string" ? parseAddress(query.address) : undefined;
        if (!client) return reply.code(400).send({ message: "give an IP address, as in /explain?address=192.0.2.1" });
        if (!current) return reply.code(503).send({ message: "this replica runs no configuration yet" });
        const kinds = ANSWER_KINDS.filter((kind) => current.settings[kind === "HTTP" ? "http" : "dns"]);
        return explainSteering(steer(), kinds, client);
      });
    },

    async drain(graceMs) {
      http.dismiss();
      await sleep(graceMs);
      await Promise.all([dns.close(), http.close(), heartbeats.close(), routing.close()]);
    },
  };
}
