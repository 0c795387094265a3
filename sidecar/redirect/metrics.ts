import { Counter, Gauge, type Registry } from "prom-client";
import { RCODE } from "./dns/codes.ts";
import type { DnsCounts } from "./dns/responder.ts";
import type { Heartbeats } from "./health/heartbeats.ts";
import type { HttpRedirector } from "./http.ts";
import type { RoutingData } from "./routing/routing-data.ts";
import type { TargetCounters } from "./steer/counters.ts";

type Sample = [labels: Record<string, string>, value: number];

interface Sources {
  heartbeats: Heartbeats;
  routing: RoutingData;
  dns: DnsCounts;
  http: HttpRedirector;
  tallies: TargetCounters;
}

/** Everything is counted in plain numbers, and read here when Prometheus asks. */
export function publishRedirectorMetrics(
  registry: Registry,
  { heartbeats, routing, dns, http, tallies }: Sources,
): void {
  function publish(name: string, help: string, labelNames: string[], read: () => Sample[]): void {
    const Metric = name.endsWith("_total") ? Counter : Gauge;
    const metric = new Metric({
      name: `spindrift_${name}`,
      help,
      labelNames,
      registers: [registry],
      collect() {
        metric.reset();
        for (const [labels, value] of read()) metric.inc(labels, value);
      },
    });
  }
  const by = (label: string, counts: Record<string, number>, others = {}): Sample[] =>
    Object.entries(counts).map(([value, count]) => [{ ...others, [label]: value }, count]);

  publish("redirector_target_up", "Whether a target answers heartbeats.", ["target"], () =>
    heartbeats.targets().map(({ spec, health }) => [{ target: spec.name }, health === "Up" ? 1 : 0]),
  );
  publish("redirector_heartbeats_total", "Heartbeats sent to a target's addresses.", ["target", "result"], () =>
    heartbeats.counts().flatMap(([target, counts]) => by("result", counts, { target })),
  );
  publish("redirector_answers_total", "Answers in which a target came first.", ["target", "kind"], () =>
    tallies.all().flatMap(([target, counts]) => by("kind", counts, { target })),
  );
  publish("redirector_http_responses_total", "HTTP responses.", ["status"], () => by("status", http.responses));
  publish("dns_responses_total", "DNS responses, besides those of the rate limit.", ["transport", "rcode"], () =>
    (["udp", "tcp"] as const).flatMap((transport) =>
      Object.entries(RCODE).map(([rcode, code]): Sample => [{ transport, rcode }, dns[transport][code]!]),
    ),
  );
  publish("dns_limited_total", "Queries over the rate limit.", ["action"], () => by("action", dns.limited));
  publish("dns_ignored_total", "Packets that were no queries and got silence.", [], () => [[{}, dns.ignored]]);
  publish("routing_loads_total", "Attempts to load the routing data.", ["result"], () => by("result", routing.loads));
  publish("routing_prefixes", "Prefixes in the routing table in use.", [], () => [
    [{}, routing.loaded?.table.data.prefixes ?? 0],
  ]);
  publish("routing_loaded_timestamp_seconds", "When the routing table in use was loaded, or 0.", [], () => [
    [{}, (routing.loaded?.atMs ?? 0) / 1000],
  ]);
}
