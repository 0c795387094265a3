import type { Registry } from "prom-client";
import { type MetricSample, publishMetric, samplesBy } from "../runtime/metrics.ts";
import { RCODE } from "./dns/codes.ts";
import type { DnsCounts } from "./dns/responder.ts";
import type { Heartbeats } from "./health/heartbeats.ts";
import type { HttpRedirector } from "./http.ts";
import type { RoutingData } from "./routing/routing-data.ts";
import type { TargetCounters } from "./steer/counters.ts";

interface MetricSources {
  heartbeats: Heartbeats;
  routing: RoutingData;
  dns: DnsCounts;
  http: HttpRedirector;
  counters: TargetCounters;
}

/** Everything is counted in plain numbers, and read here when Prometheus asks. */
export function publishRedirectorMetrics(
  registry: Registry,
  { heartbeats, routing, dns, http, counters }: MetricSources,
): void {
  const publish = (name: string, help: string, labelNames: string[], read: () => MetricSample[]): void =>
    publishMetric(registry, `spindrift_${name}`, help, read, ...labelNames);

  publish("redirector_target_up", "Whether a target answers heartbeats.", ["target"], () =>
    heartbeats.targets().map(({ spec, health }) => [{ target: spec.name }, health === "Up" ? 1 : 0]),
  );
  publish("redirector_heartbeats_total", "Heartbeats sent to a target's addresses.", ["target", "result"], () =>
    heartbeats.counts().flatMap(([target, counts]) => samplesBy("result", counts, { target })),
  );
  publish("redirector_answers_total", "Answers in which a target came first.", ["target", "kind"], () =>
    counters.all().flatMap(([target, counts]) => samplesBy("kind", counts, { target })),
  );
  publish("redirector_http_responses_total", "HTTP responses.", ["status"], () => samplesBy("status", http.responses));
  publish("dns_responses_total", "DNS responses, besides those of the rate limit.", ["transport", "rcode"], () =>
    (["udp", "tcp"] as const).flatMap((transport) =>
      Object.entries(RCODE).map(([rcode, code]): MetricSample => [{ transport, rcode }, dns[transport][code]!]),
    ),
  );
  publish("dns_limited_total", "Queries over the rate limit.", ["action"], () => samplesBy("action", dns.limited));
  publish("dns_ignored_total", "Packets that were no queries and got silence.", [], () => [[{}, dns.ignored]]);
  publish("routing_loads_total", "Attempts to load the routing data.", ["result"], () =>
    samplesBy("result", routing.loads),
  );
  publish("routing_prefixes", "Prefixes in the routing table in use.", [], () => [
    [{}, routing.loaded?.table.data.prefixes ?? 0],
  ]);
  publish("routing_loaded_timestamp_seconds", "When the routing table in use was loaded, or 0.", [], () => [
    [{}, (routing.loaded?.atMs ?? 0) / 1000],
  ]);
}
