import { z } from "zod";
import { MAX_REMOTES } from "./replication.ts";

const sighting = {
  state: z
    .enum(["Up", "Down", "Unknown"])
    .describe("Whether it is heard from. Unknown: the first attempt is under way."),
  reason: z
    .string()
    .max(64)
    .optional()
    .describe("Why it is not up: WrongSecret, Unreachable, NotLinked or RulesRefused."),
  message: z.string().max(4096).optional().describe("What is wrong, and what to do about it."),
  lastSeen: z
    .string()
    .max(64)
    .optional()
    .describe("When it was last heard from. A resource's status has this only while it is not up."),
};

export const backupReport = z.object({
  state: z
    .enum(["Copying", "Complete", "Incomplete", "Full"])
    .describe(
      "Copying: no survey has ended since it started. Incomplete: something failed. Full: the site does not fit.",
    ),
  documents: z.int().describe("How many it holds."),
  bytes: z.int().describe("What they take on the volume."),
  limitBytes: z.int().describe("The most that they may take."),
  missing: z.int().describe("How many could not be copied or brought up to date."),
  message: sighting.message,
});
export type BackupReport = z.infer<typeof backupReport>;

const backupSighting = z.object({ url: z.string().max(2048).describe("As in `backups`."), ...sighting });
export type BackupSighting = z.infer<typeof backupSighting>;

/** A remote's link to its home. */
export const homeSighting = z.object({
  ...sighting,
  backup: backupReport.optional().describe("On a Backup: how its copy stands."),
  backups: z.array(backupSighting).max(8).optional().describe("The link to each of `backups`."),
});
export type HomeSighting = z.infer<typeof homeSighting>;

/** What a home knows of one remote. */
export const remoteSighting = z.object({
  name: z.string().max(63).describe("Its name among `remotes`."),
  role: z.string().max(16).describe("Its role."),
  disabled: z.boolean().optional().describe("Whether it is kept from getting clients."),
  ...sighting,
  replicas: z.int().optional().describe("How many of its replicas are linked."),
  purgesBehind: z.int().optional().describe("How many of the purges known here it has not confirmed."),
  backup: backupReport.optional().describe("For a Backup that is linked: how its copy stands."),
});
export type RemoteSighting = z.infer<typeof remoteSighting>;

/** What a replica's `/status` and a CacheSite's status say of other sites. */
export const linkReport = z.object({
  remotes: z
    .array(remoteSighting)
    .max(MAX_REMOTES)
    .optional()
    .describe("Each of `spec.remotes`, as the replicas see it."),
  replicaOf: homeSighting.optional().describe("The link to the home. It is down if any replica's is."),
});
export type LinkReport = z.infer<typeof linkReport>;
