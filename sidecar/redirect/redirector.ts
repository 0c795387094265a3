import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";
import type { RedirectorReport } from "../../crds/redirector/report.ts";
import type { RedirectorConfig } from "../../crds/rendered.ts";
import { parseAddress } from "../http/address.ts";
import { configure, type Context } from "../runtime/component.ts";
import type { Role } from "../runtime/role.ts";
import { DnsServer } from "./dns/server.ts";
import { Heartbeats } from "./health/heartbeats.ts";
import { HttpRedirector } from "./http.ts";
import { publishRedirectorMetrics } from "./metrics.ts";
import { RoutingData } from "./routing/routing-data.ts";
import { ANSWER_KINDS, hopTablesOf } from "./steer/candidates.ts";
import { CurrentSteering } from "./steer/current.ts";
import { explainSteering, reportTarget } from "./steer/explain.ts";

export interface Redirector extends Role<RedirectorConfig> {
  /** Sends a round of heartbeats now, without waiting for the interval. */
  sendHeartbeats(): Promise<void>;
}

/** How long a new replica keeps clients away while it has no routing data. */
const ROUTING_WAIT_MS = 30_000;

/** One replica of a Redirector. Heartbeats and routing data feed the steering, which answers for DNS and HTTP. */
export function createRedirector(context: Context): Redirector {
  const heartbeats = new Heartbeats(context.log);
  // Hop counts are computed before a new table is used, one target at a time, so that no query waits for them.
  const routing = new RoutingData(context, async (table) => {
    for (const target of heartbeats.targets()) {
      hopTablesOf(target, table);
      await nextTurn();
    }
  });
  const steering = new CurrentSteering(context.log, heartbeats, routing);
  const { counters } = steering;
  const dns = new DnsServer(context, steering);
  const http = new HttpRedirector(context, steering);
  publishRedirectorMetrics(context.metrics, { heartbeats, routing, counters, http, dns: dns.counts });

  return {
    configure: (bundle) => configure([heartbeats, routing, steering, dns, http], bundle),

    async start() {
      const loaded = Promise.race([routing.settled(), sleep(ROUTING_WAIT_MS, undefined, { ref: false })]);
      await Promise.all([heartbeats.round, loaded]);
      await http.open();
    },

    sendHeartbeats: () => heartbeats.sendRound(),

    addresses: () => ({ listeners: { ...http.addresses(), ...(dns.endpoint && { dns: dns.endpoint }) } }),

    status() {
      const report: RedirectorReport = { targets: heartbeats.targets().map(reportTarget), routing: routing.report() };
      return { ...report, answers: Object.fromEntries(counters.all()) };
    },

    routes(admin) {
      admin.get<{ Querystring: { address?: unknown } }>("/explain", async ({ query }, reply) => {
        const client = typeof query.address === "string" ? parseAddress(query.address) : undefined;
        if (!client) return reply.code(400).send({ message: "give an IP address, as in /explain?address=192.0.2.1" });
        const settings = steering.config?.settings;
        if (!settings) return reply.code(503).send({ message: "this replica runs no configuration yet" });
        const kinds = ANSWER_KINDS.filter((kind) => settings[kind === "HTTP" ? "http" : "dns"]);
        return explainSteering(steering.current, kinds, client);
      });
    },

    async drain(graceMs) {
      http.dismiss();
      await sleep(graceMs);
      await Promise.all([dns.close(), http.close(), heartbeats.close(), routing.close()]);
    },
  };
}
