import { z } from "zod";
import { objectName } from "../fields/reference.ts";
import { withRules } from "../fields/rule.ts";
import { duration, durationMs, sizeIn } from "../fields/units.ts";
import { sitemapUrl } from "./warm.ts";

export const backup = z.strictObject({
  size: sizeIn({ min: "64Ki" }, "give at least 64Ki; a number with no unit is bytes")
    .default("10Gi")
    .describe("The most that the copy may take. The persistent volume's size is derived from it."),
  storageClassName: objectName
    .optional()
    .describe("The persistent volume's StorageClass, which cannot change later. Absent: the cluster's default."),
  sitemaps: z
    .array(sitemapUrl)
    .max(32)
    .optional()
    .describe("Sitemaps of the home whose pages are copied. Absent: the home's `warm.sitemaps`, or `/sitemap.xml`."),
  interval: withRules(duration, {
    isValid: (value) => durationMs(value) >= 1000 && durationMs(value) < Infinity,
    message: "the interval is at least 1s, and cannot be never",
  })
    .default("5m")
    .describe("The pause between two surveys, which read the sitemaps and revalidate the documents that have expired."),
  rate: z.number().min(0.1).max(10_000).default(50).describe("The most documents a second that the home is asked for."),
});
export type BackupSettings = z.infer<typeof backup>;

/** Undefined unless the site is a Backup. */
export function backupOf(replicaOf?: { role: string; backup?: BackupSettings }): BackupSettings | undefined {
  return replicaOf?.role === "Backup" ? (replicaOf.backup ?? backup.parse({})) : undefined;
}
