import type { ReplicaStatus } from "./report.ts";

function withCause(trouble: string, cause: string | undefined): string {
  return cause ? `${trouble}: ${cause}` : trouble;
}

/** Whatever about a replica needs attention. The page shows it on top, and `spindrift status` under its table. */
export function troublesOf(status: ReplicaStatus): string[] {
  const { rejected, store, origins = [], pool, remotes = [], replicaOf, targets = [], routing } = status;
  const troubles = [
    rejected && `configuration ${rejected.serial} is refused: ${rejected.message}`,
    store?.disk?.message && `disk: ${store.disk.message}`,
    ...origins.map(({ name, state, lastFailure }) => {
      return state !== "up" && withCause(`origin ${name} is ${state}`, lastFailure?.detail);
    }),
    ...(pool?.members ?? []).map(({ name, state, answering, fault }) => {
      return !answering && state === "ready" && withCause(`replica ${name} does not answer`, fault);
    }),
    pool?.purges.upToDate === false && "it may have missed a purge, so it revalidates what it serves",
    replicaOf?.state === "Down" && withCause("the link to the home is down", replicaOf.message),
    replicaOf?.backup?.message && `backup: ${replicaOf.backup.message}`,
    ...(replicaOf?.backups ?? []).map(
      ({ state, message }) => state === "Down" && withCause("a backup is down", message),
    ),
    ...remotes.map(({ name, backup }) => backup?.message && `backup ${name}: ${backup.message}`),
    ...remotes.map(({ name, state, message }) => state === "Down" && withCause(`remote ${name} is down`, message)),
    ...targets.map(({ name, enabled, health, message }) => {
      return enabled && health === "Down" && withCause(`target ${name} is down`, message);
    }),
    ...targets.map(({ name, warning }) => warning && `target ${name}: ${warning}`),
    routing?.message && `routing data: ${routing.message}`,
  ];
  return troubles.filter((trouble) => typeof trouble === "string");
}
