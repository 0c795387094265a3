import type { Metric, Registry } from "prom-client";
import type { Bans } from "../filters/access/bans.ts";
import type { LogSink } from "./log-sink.ts";
import { type ResultCounters, type TrafficCounters, WAIT_BOUNDS_MS } from "./traffic.ts";

interface Sample {
  labels: Record<string, string | number>;
  value: number;
  metricName?: string;
}

const DURATION = "spindrift_request_duration_seconds";

function durationSamples(result: string, { waits, waitedMs }: ResultCounters): Sample[] {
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

function requestSamples(result: string, { requests, byReason }: ResultCounters): Sample[] {
  const plain = byReason.values().reduce((left, count) => left - count, requests);
  const counts = plain > 0 ? [["", plain] as const, ...byReason] : [...byReason];
  return counts.map(([reason, value]) => ({ labels: { result, reason }, value }));
}

/** Publishes the front door's plain numbers when they are scraped. */
export function publishTrafficMetrics(
  registry: Registry,
  { traffic, bans, sink }: { traffic: TrafficCounters; bans: Bans; sink: LogSink },
): void {
  // prom-client's own Histogram can only be fed one observation at a time. A registry takes anything with `get`.
  function publish(type: "counter" | "gauge" | "histogram", name: string, help: string, read: () => Sample[]): void {
    const about = { type, name, help, aggregator: "sum" };
    registry.registerMetric({ ...about, get: async () => ({ ...about, values: read() }) } as unknown as Metric);
  }
  const perResult = (samplesOf: (result: string, tally: ResultCounters) => Sample[]) => (): Sample[] =>
    [...traffic.byResult].flatMap(([result, tally]) => samplesOf(result, tally));

  publish("counter", "spindrift_requests_total", "Requests, by what became of them.", perResult(requestSamples));
  publish("counter", "spindrift_responses_total", "Responses, by the class of their status.", () =>
    Object.entries(traffic.byStatusClass()).map(([digits, value]) => ({ labels: { class: digits }, value })),
  );
  publish(
    "counter",
    "spindrift_response_bytes_total",
    "Bytes of bodies sent to clients.",
    perResult((result, { bytes }) => [{ labels: { result }, value: bytes }]),
  );
  publish(
    "histogram",
    DURATION,
    "How long requests waited for the head of their response.",
    perResult(durationSamples),
  );
  publish("counter", "spindrift_refusals_total", "Requests that were turned away.", () =>
    [...(traffic.byResult.get("refused")?.byReason ?? [])].map(([reason, value]) => ({ labels: { reason }, value })),
  );
  publish("gauge", "spindrift_banned_clients", "Clients that are banned now.", () => [
    { labels: {}, value: bans.count() },
  ]);
  publish("counter", "spindrift_access_log_dropped_total", "Access records that could not be written.", () => [
    { labels: {}, value: sink.dropped },
  ]);
}
