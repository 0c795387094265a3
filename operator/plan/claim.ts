import { sizeBytes } from "../../crds/fields/units.ts";
import { backupOf } from "../../crds/site/backup.ts";
import { MEBIBYTE, type ResolvedSpec } from "./resolved-spec.ts";

/** The size of a data volume that holds this much, with room for the purge log and for files being written. */
export function volumeSizeFor(bytes: number): string {
  return `${Math.ceil((bytes * 1.25) / MEBIBYTE) + 1024}Mi`;
}

/** The spec of a Backup's PersistentVolumeClaim. Undefined for any other resource. */
export function backupClaimSpec({ settings, diskBytes }: ResolvedSpec): object | undefined {
  const backup = settings.kind === "CacheSite" ? backupOf(settings.site.replicaOf) : undefined;
  if (!backup) return undefined;
  return {
    accessModes: ["ReadWriteOnce"],
    storageClassName: backup.storageClassName,
    resources: { requests: { storage: volumeSizeFor(diskBytes + sizeBytes(backup.size)) } },
  };
}
