import { Counter, Gauge, type Registry } from "prom-client";
import type { HomeStatus, RemoteStatus } from "../../crds/site/replication-status.ts";
import type { ShippingReport } from "./log/shipper.ts";

/** Replication's part of `/status`. */
export interface ReplicationReport {
  remotes?: (RemoteStatus & { mergedRecords?: number })[];
  replicaOf?: HomeStatus & { url: string; roundTripMs?: number; accessLog?: ShippingReport };
}

type Series = [labels: Record<string, string>, value: number | undefined][];

export function publishReplicationMetrics(registry: Registry, read: () => ReplicationReport): void {
  function metric(
    name: string,
    help: string,
    labelNames: string[],
    series: (report: ReplicationReport) => Series,
  ): void {
    function collect(this: Counter | Gauge): void {
      this.reset();
      for (const [labels, value] of series(read())) if (value !== undefined) (this as Counter).inc(labels, value);
    }
    const options = { name: `spindrift_${name}`, help, labelNames, registers: [registry], collect };
    void (name.endsWith("_total") ? new Counter(options) : new Gauge(options));
  }
  type Listed = NonNullable<ReplicationReport["remotes"]>[number];
  const perRemote = (name: string, help: string, value: (remote: Listed) => number | undefined): void =>
    metric(name, help, ["remote", "role"], ({ remotes = [] }) =>
      remotes.map((remote) => [{ remote: remote.name, role: remote.role }, value(remote)]),
    );
  // A metric with no label would read 0 on a site that has no home.
  const ofHome = (
    name: string,
    help: string,
    value: (home: NonNullable<ReplicationReport["replicaOf"]>) => number | undefined,
  ): void =>
    metric(name, help, ["url"], ({ replicaOf }) => (replicaOf ? [[{ url: replicaOf.url }, value(replicaOf)]] : []));

  perRemote("remote_up", "Whether the remote is linked, or the mirror answers.", ({ state }) => Number(state === "Up"));
  perRemote("remote_last_seen_timestamp_seconds", "When the remote was last heard from.", ({ lastSeen }) =>
    lastSeen === undefined ? undefined : Date.parse(lastSeen) / 1000,
  );
  perRemote("remote_purges_behind", "Purges that the remote has not confirmed.", (remote) => remote.purgesBehind);
  perRemote(
    "remote_log_records_total",
    "The remote's access records that were written here.",
    (remote) => remote.mergedRecords,
  );
  ofHome("home_up", "Whether this replica is linked to its home.", ({ state }) => Number(state === "Up"));
  ofHome("home_round_trip_seconds", "How long the last heartbeat took.", ({ roundTripMs: ms }) => ms && ms / 1000);
  ofHome(
    "home_log_waiting_records",
    "Access records that the home has yet to take.",
    (home) => home.accessLog?.waiting,
  );
  ofHome(
    "backup_complete",
    "Whether this Backup holds the whole site.",
    ({ backup }) => backup && Number(backup.state === "Complete"),
  );
  ofHome("backup_documents", "The documents that this Backup holds.", ({ backup }) => backup?.documents);
  ofHome("backup_missing_documents", "Those that it could not copy or renew.", ({ backup }) => backup?.missing);
  ofHome("backup_bytes", "What its copy takes on the volume.", ({ backup }) => backup?.bytes);
  ofHome("backup_limit_bytes", "The most that its copy may take.", ({ backup }) => backup?.limitBytes);
  metric("backup_up", "Whether this replica is linked to that one of its backups.", ["url"], ({ replicaOf }) =>
    (replicaOf?.backups ?? []).map(({ url, state }) => [{ url }, Number(state === "Up")]),
  );
  metric("home_log_dropped_records_total", "Access records that the merged log may lack.", ["reason"], (report) =>
    Object.entries(report.replicaOf?.accessLog?.dropped ?? {}).map(([reason, count]) => [{ reason }, count]),
  );
}
