import { replicationStatus, type HomeStatus, type ReplicationStatus } from "../../crds/site/replication-status.ts";
import type { Replica } from "./replicas.ts";

/** A time that moves with each heartbeat would have a settled resource written at every poll. */
function steady<Sighting extends HomeStatus>(sighting: Sighting, before: HomeStatus | undefined): Sighting {
  if (sighting.state === "Up") return { ...sighting, lastSeen: undefined };
  // A replica that has just started has seen nobody.
  return { ...sighting, lastSeen: sighting.lastSeen ?? before?.lastSeen };
}

function first<Sighting extends HomeStatus>(sightings: Sighting[], states: HomeStatus["state"][]): Sighting[] {
  return sightings.toSorted(
    (a, b) => states.indexOf(a.state) - states.indexOf(b.state) || (b.lastSeen ?? "").localeCompare(a.lastSeen ?? ""),
  );
}

/** A remote is up if any replica hears it. A site is linked to its home only if every replica is. */
export function aggregateReplicationStatus(replicas: Replica[], before: ReplicationStatus = {}): ReplicationStatus {
  const reports = replicas
    .filter(({ ready }) => ready)
    .toSorted((a, b) => a.name.localeCompare(b.name))
    .flatMap(({ report }) => replicationStatus.safeParse(report).data ?? []);
  const sightings = first(
    reports.flatMap(({ remotes = [] }) => remotes),
    ["Up", "Down", "Unknown"],
  );
  const [home] = first(
    reports.flatMap(({ replicaOf }) => replicaOf ?? []),
    ["Down", "Up", "Unknown"],
  );
  return {
    remotes: reports[0]?.remotes?.map(({ name }) => {
      const isIt = (one: { name: string }): boolean => one.name === name;
      return steady(sightings.find(isIt)!, before.remotes?.find(isIt));
    }),
    replicaOf: home && steady(home, before.replicaOf),
  };
}
