import type { ReplicaStatus } from "./report.ts";

function withCause(alert: string, cause: string | undefined): string {
  return cause ? `${alert}: ${cause}` : alert;
}

type Alert = string | false | undefined;

function cacheAlerts({ store, origins = [], pool }: ReplicaStatus): Alert[] {
  const failing = origins.filter(({ state }) => state !== "up");
  const silent = pool?.members.filter(({ state, answering }) => !answering && state === "ready") ?? [];
  return [
    store?.disk?.message && `disk: ${store.disk.message}`,
    ...failing.map(({ name, state, lastFailure }) => withCause(`origin ${name} is ${state}`, lastFailure?.detail)),
    ...silent.map(({ name, fault }) => withCause(`replica ${name} does not answer`, fault)),
    pool?.purges.upToDate === false && "it may have missed a purge, so it revalidates what it serves",
  ];
}

function replicationAlerts({ replicaOf, remotes = [] }: ReplicaStatus): Alert[] {
  const backups = replicaOf?.backups ?? [];
  return [
    replicaOf?.state === "Down" && withCause("the link to the home is down", replicaOf.message),
    replicaOf?.backup?.message && `backup: ${replicaOf.backup.message}`,
    ...backups.map(({ state, message }) => state === "Down" && withCause("a backup is down", message)),
    ...remotes.map(({ name, backup }) => backup?.message && `backup ${name}: ${backup.message}`),
    ...remotes.map(({ name, state, message }) => state === "Down" && withCause(`remote ${name} is down`, message)),
  ];
}

function redirectorAlerts({ targets = [], routing }: ReplicaStatus): Alert[] {
  const down = targets.filter(({ enabled, health }) => enabled && health === "Down");
  return [
    ...down.map(({ name, message }) => withCause(`target ${name} is down`, message)),
    ...targets.map(({ name, warning }) => warning && `target ${name}: ${warning}`),
    routing?.message && `routing data: ${routing.message}`,
  ];
}

/** Whatever about a replica needs attention. The page shows it on top, and `spindrift status` under its table. */
export function alertsOf(status: ReplicaStatus): string[] {
  const { rejected } = status;
  const refusal = rejected && `configuration ${rejected.serial} is refused: ${rejected.message}`;
  const alerts = [refusal, ...cacheAlerts(status), ...replicationAlerts(status), ...redirectorAlerts(status)];
  return alerts.filter((alert) => typeof alert === "string");
}
