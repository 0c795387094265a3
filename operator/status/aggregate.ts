import { redirectorReport, type RedirectorReport } from "../../crds/redirector/report.ts";
import { type HomeStatus, replicationStatus, type ReplicationStatus } from "../../crds/site/replication-status.ts";
import type { ObservedReplica } from "./replicas.ts";

/** A time that moves with each heartbeat would have a settled resource written at every poll. */
function withStableLastSeen<Status extends HomeStatus>(status: Status, before: HomeStatus | undefined): Status {
  // A replica that has just started has seen nobody, so the earlier time is kept.
  return { ...status, lastSeen: status.state === "Up" ? undefined : (status.lastSeen ?? before?.lastSeen) };
}

/** Puts the statuses of that state first, Unknown ones last, and within a state the latest first. */
function preferring(state: "Up" | "Down"): (a: HomeStatus, b: HomeStatus) => number {
  const rank = (status: HomeStatus): number => (status.state === state ? 0 : status.state === "Unknown" ? 2 : 1);
  return (a, b) => rank(a) - rank(b) || (b.lastSeen ?? "").localeCompare(a.lastSeen ?? "");
}

/** A remote is up if any replica hears it. A site is linked to its home only if every replica is. */
export function aggregateReplication(replicas: ObservedReplica[], before: ReplicationStatus = {}): ReplicationStatus {
  const reports = replicas
    .filter(({ ready }) => ready)
    .toSorted((a, b) => a.name.localeCompare(b.name))
    .flatMap(({ report }) => replicationStatus.safeParse(report).data ?? []);
  const remotes = reports.flatMap(({ remotes = [] }) => remotes).sort(preferring("Up"));
  const [home] = reports.flatMap(({ replicaOf }) => replicaOf ?? []).sort(preferring("Down"));
  return {
    remotes: reports[0]?.remotes?.map(({ name }) => {
      const hasName = (one: { name: string }): boolean => one.name === name;
      return withStableLastSeen(remotes.find(hasName)!, before.remotes?.find(hasName));
    }),
    replicaOf: home && withStableLastSeen(home, before.replicaOf),
  };
}

const WORST_FIRST = ["Down", "Failed", "Stale", "Unknown", "Loading", "Up", "Loaded"];
const worstFirst = (a: string, b: string): number => WORST_FIRST.indexOf(a) - WORST_FIRST.indexOf(b);

/** Replicas probe on their own and may disagree. The status shows the worst that any of them sees. */
export function aggregateTargetHealth(replicas: ObservedReplica[], serial?: string): Partial<RedirectorReport> {
  const running = replicas.filter(({ ready, report }) => ready && report);
  const current = running.filter(({ report }) => report?.serial === serial);
  const reports = (current.length > 0 ? current : running).flatMap(
    ({ report }) => redirectorReport.safeParse(report).data ?? [],
  );
  const targets = reports.flatMap(({ targets }) => targets).sort((a, b) => worstFirst(a.health, b.health));
  const [routing] = reports.flatMap(({ routing }) => routing ?? []).sort((a, b) => worstFirst(a.state, b.state));
  return { targets: reports[0]?.targets.map(({ name }) => targets.find((one) => one.name === name)!), routing };
}
