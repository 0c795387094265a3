import type { Metric, Registry } from "prom-client";
import type { Bans } from "../filters/access/bans.ts";
import { publishMetric } from "../runtime/metrics.ts";
import type { LogSink } from "./log-sink.ts";
import { type ResultCounters, type TrafficCounters, WAIT_BOUNDS_MS } from "./traffic.ts";

const DURATION = "spindrift_request_duration_seconds";

function durationSamples([result, { waits, waitedMs }]: [string, ResultCounters]): object[] {
  let value = 0;
  const buckets = [...waits].map((count, slot) => {
    const le = slot < WAIT_BOUNDS_MS.length ? WAIT_BOUNDS_MS[slot]! / 1000 : "+Inf";
    return { metricName: `${DURATION}_bucket`, labels: { result, le }, value: (value += count) };
  });
  return [
    ...buckets,
    { metricName: `${DURATION}_sum`, labels: { result }, value: waitedMs / 1000 },
    { metricName: `${DURATION}_count`, labels: { result }, value },
  ];
}

function requestSamples([result, { requests, byReason }]: [string, ResultCounters]): [
  Record<string, string>,
  number,
][] {
  const plain = byReason.values().reduce((left, count) => left - count, requests);
  const counts = plain > 0 ? [["", plain] as const, ...byReason] : [...byReason];
  return counts.map(([reason, value]) => [{ result, reason }, value]);
}

/** Publishes the counts of requests when they are scraped. */
export function publishTrafficMetrics(registry: Registry, traffic: TrafficCounters, bans: Bans, sink: LogSink): void {
  const publish = publishMetric.bind(null, registry);
  const requests = () => [...traffic.byResult].flatMap(requestSamples);
  const responses = () => traffic.byStatusClass();
  const bytes = () => Object.fromEntries([...traffic.byResult].map(([result, counters]) => [result, counters.bytes]));
  const refusals = () => Object.fromEntries(traffic.byResult.get("refused")?.byReason ?? []);
  publish("spindrift_requests_total", "Requests, by what became of them.", requests, "result", "reason");
  publish("spindrift_responses_total", "Responses, by the class of their status.", responses, "class");
  publish("spindrift_response_bytes_total", "Bytes of bodies sent to clients.", bytes, "result");
  publish("spindrift_refusals_total", "Requests that were turned away.", refusals, "reason");
  publish("spindrift_banned_clients", "Clients that are banned now.", () => bans.count());
  publish("spindrift_access_log_dropped_total", "Access records that could not be written.", () => sink.dropped);

  // prom-client's own Histogram can only be fed one observation at a time. A registry takes anything with `get`.
  const help = "How long requests waited for the head of their response.";
  const about = { type: "histogram", name: DURATION, help, aggregator: "sum" };
  const get = async (): Promise<object> => ({ ...about, values: [...traffic.byResult].flatMap(durationSamples) });
  registry.registerMetric({ ...about, get } as unknown as Metric);
}
