import { Counter, Gauge, type Registry } from "prom-client";
import type { RequestHead } from "../http/raw-request.ts";
import type { AcceptFault } from "./acceptor.ts";

/** Why a connection was turned away or cut off. */
export type ConnectionRefusal =
  AcceptFault | "connections" | "connections-per-client" | "send-timeout" | "http2-flood" | "http2-protocol";

/** Plain numbers, so that a hit pays for one addition. They are read when someone asks. */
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

type Sample = [labels: Record<string, string>, value: number];

function by(label: string, counts: Record<string, number>): Sample[] {
  return Object.entries(counts).map(([value, count]) => [{ [label]: value }, count]);
}

const METRICS: { name: string; help: string; labelNames?: string[]; read(status: HttpServerStatus): Sample[] }[] = [
  {
    name: "spindrift_connections_open",
    help: "Client connections that are open.",
    read: ({ connections }) => [[{}, connections.open]],
  },
  {
    name: "spindrift_connections_accepted_total",
    help: "Client connections on which HTTP began.",
    read: ({ connections }) => [[{}, connections.accepted]],
  },
  {
    name: "spindrift_connections_refused_total",
    help: "Client connections that were turned away or cut off.",
    labelNames: ["reason"],
    read: ({ connections }) => by("reason", connections.refused),
  },
  {
    name: "spindrift_lane_requests_total",
    help: "Requests, by what read them: the fast lane, the general HTTP/1 parser or HTTP/2.",
    labelNames: ["lane"],
    read: ({ requests }) => by("lane", requests),
  },
  {
    name: "spindrift_certificate_expiry_timestamp_seconds",
    help: "When a certificate that a listener serves expires.",
    labelNames: ["listener", "secret"],
    read: ({ certificates }) => certificates.map(({ expiresAt, ...labels }) => [labels, Date.parse(expiresAt) / 1000]),
  },
];

export function publishListenerMetrics(registry: Registry, status: () => HttpServerStatus): void {
  for (const { read, ...description } of METRICS) {
    const metric = new (description.name.endsWith("_total") ? Counter : Gauge)({
      ...description,
      registers: [registry],
      collect(): void {
        metric.reset();
        for (const [labels, value] of read(status())) metric.inc(labels, value);
      },
    });
  }
}
