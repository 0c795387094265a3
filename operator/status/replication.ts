import { type HomeStatus, replicationStatus, type ReplicationStatus } from "../../crds/site/replication-status.ts";
import type { ObservedReplica } from "./replicas.ts";

/** A time that moves with each heartbeat would have a settled resource written at every poll. */
function withStableLastSeen<Status extends HomeStatus>(status: Status, before: HomeStatus | undefined): Status {
  if (status.state === "Up") return { ...status, lastSeen: undefined };
  // A replica that has just started has seen nobody.
  return { ...status, lastSeen: status.lastSeen ?? before?.lastSeen };
}

function sortedByState<Status extends HomeStatus>(statuses: Status[], states: HomeStatus["state"][]): Status[] {
  return statuses.toSorted(
    (a, b) => states.indexOf(a.state) - states.indexOf(b.state) || (b.lastSeen ?? "").localeCompare(a.lastSeen ?? ""),
  );
}

/** A remote is up if any replica hears it. A site is linked to its home only if every replica is. */
export function aggregateReplicationStatus(
  replicas: ObservedReplica[],
  before: ReplicationStatus = {},
): ReplicationStatus {
  const reports = replicas
    .filter(({ ready }) => ready)
    .toSorted((a, b) => a.name.localeCompare(b.name))
    .flatMap(({ report }) => replicationStatus.safeParse(report).data ?? []);
  const statuses = sortedByState(
    reports.flatMap(({ remotes = [] }) => remotes),
    ["Up", "Down", "Unknown"],
  );
  const [home] = sortedByState(
    reports.flatMap(({ replicaOf }) => replicaOf ?? []),
    ["Down", "Up", "Unknown"],
  );
  return {
    remotes: reports[0]?.remotes?.map(({ name }) => {
      const hasName = (one: { name: string }): boolean => one.name === name;
      return withStableLastSeen(statuses.find(hasName)!, before.remotes?.find(hasName));
    }),
    replicaOf: home && withStableLastSeen(home, before.replicaOf),
  };
}
