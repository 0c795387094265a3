import type { Registry } from "prom-client";
import type { HomeStatus, RemoteStatus } from "../../crds/site/replication-status.ts";
import { publishMetric } from "../runtime/metrics.ts";
import type { ShippingReport } from "./log/shipper.ts";

type RemoteReport = RemoteStatus & { mergedRecords?: number };
type HomeReport = HomeStatus & { url: string; roundTripMs?: number; accessLog?: ShippingReport };

/** Replication's part of `/status`. */
export interface ReplicationReport {
  remotes?: RemoteReport[];
  replicaOf?: HomeReport;
}

type Metric<Report> = [name: string, help: string, value: (report: Report) => number | undefined];

const REMOTE_METRICS: Metric<RemoteReport>[] = [
  ["remote_up", "Whether the remote is linked, or the mirror answers.", ({ state }) => Number(state === "Up")],
  [
    "remote_last_seen_timestamp_seconds",
    "When the remote was last heard from.",
    ({ lastSeen }) => (lastSeen === undefined ? undefined : Date.parse(lastSeen) / 1000),
  ],
  ["remote_purges_behind", "Purges that the remote has not confirmed.", (remote) => remote.purgesBehind],
  ["remote_log_records_total", "The remote's access records that were written here.", (remote) => remote.mergedRecords],
];

const HOME_METRICS: Metric<HomeReport>[] = [
  ["home_up", "Whether this replica is linked to its home.", ({ state }) => Number(state === "Up")],
  ["home_round_trip_seconds", "How long the last heartbeat took.", ({ roundTripMs: ms }) => ms && ms / 1000],
  ["home_log_waiting_records", "Access records that the home has yet to take.", (home) => home.accessLog?.waiting],
  [
    "backup_complete",
    "Whether this Backup holds the whole site.",
    ({ backup }) => backup && Number(backup.state === "Complete"),
  ],
  ["backup_documents", "The documents that this Backup holds.", ({ backup }) => backup?.documents],
  ["backup_missing_documents", "Those that it could not copy or renew.", ({ backup }) => backup?.missing],
  ["backup_bytes", "What its copy takes on the volume.", ({ backup }) => backup?.bytes],
  ["backup_limit_bytes", "The most that its copy may take.", ({ backup }) => backup?.limitBytes],
];

export function publishReplicationMetrics(registry: Registry, read: () => ReplicationReport): void {
  for (const [name, help, value] of REMOTE_METRICS) {
    publishMetric(
      registry,
      `spindrift_${name}`,
      help,
      () => (read().remotes ?? []).map((remote) => [{ remote: remote.name, role: remote.role }, value(remote)]),
      "remote",
      "role",
    );
  }
  // These have a label because a metric without one would read 0 on a site that has no home.
  for (const [name, help, value] of HOME_METRICS) {
    publishMetric(
      registry,
      `spindrift_${name}`,
      help,
      () => {
        const home = read().replicaOf;
        return home ? [[{ url: home.url }, value(home)]] : [];
      },
      "url",
    );
  }
  const backupUp = "Whether this replica is linked to that one of its backups.";
  publishMetric(
    registry,
    "spindrift_backup_up",
    backupUp,
    () => (read().replicaOf?.backups ?? []).map(({ url, state }) => [{ url }, Number(state === "Up")]),
    "url",
  );
  const dropped = "Access records that the merged log may lack.";
  publishMetric(
    registry,
    "spindrift_home_log_dropped_records_total",
    dropped,
    () => Object.entries(read().replicaOf?.accessLog?.dropped ?? {}).map(([reason, count]) => [{ reason }, count]),
    "reason",
  );
}
