import type { Registry } from "prom-client";
import type { RequestHead } from "../http/raw-request.ts";
import { type MetricReading, publishMetric } from "../runtime/metrics.ts";
import type { AcceptFault } from "./acceptor.ts";

/** Why a connection was refused or aborted. */
type ConnectionRefusal =
  AcceptFault | "connections" | "connections-per-client" | "send-timeout" | "http2-flood" | "http2-protocol";

/** Plain numbers, so that a hit pays for one addition. `/status` and the metrics read them. */
export class ListenerCounters {
  accepted = 0;
  fast = 0;
  general = 0;
  http2 = 0;
  openStreams = 0;
  readonly refused: Partial<Record<ConnectionRefusal, number>> = {};

  refuse(reason: ConnectionRefusal): void {
    this.refused[reason] = (this.refused[reason] ?? 0) + 1;
  }
}

export interface HttpServerStatus {
  connections: { open: number; accepted: number; refused: ListenerCounters["refused"] };
  requests: Record<RequestHead["lane"], number>;
  certificates: { listener: string; secret: string; expiresAt: string }[];
}

export function publishListenerMetrics(registry: Registry, status: () => HttpServerStatus): void {
  function publish(name: string, help: string, read: (now: HttpServerStatus) => MetricReading, ...labels: string[]) {
    publishMetric(registry, `spindrift_${name}`, help, () => read(status()), ...labels);
  }
  publish("connections_open", "Client connections that are open.", (now) => now.connections.open);
  publish("connections_accepted_total", "Client connections on which HTTP began.", (now) => now.connections.accepted);
  publish(
    "connections_refused_total",
    "Client connections that were turned away or cut off.",
    (now) => now.connections.refused,
    "reason",
  );
  publish(
    "lane_requests_total",
    "Requests, by what read them: the fast lane, the general HTTP/1 parser or HTTP/2.",
    (now) => now.requests,
    "lane",
  );
  publish(
    "certificate_expiry_timestamp_seconds",
    "When a certificate that a listener serves expires.",
    (now) => now.certificates.map(({ expiresAt, ...labels }) => [labels, Date.parse(expiresAt) / 1000]),
    "listener",
    "secret",
  );
}
