import { z } from "zod";
import { MAX_REMOTES } from "./replication.ts";

const linkFields = {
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
  message: linkFields.message,
});
export type BackupReport = z.infer<typeof backupReport>;

const backupLinkStatus = z.object({ url: z.string().max(2048).describe("As in `backups`."), ...linkFields });
export type BackupLinkStatus = z.infer<typeof backupLinkStatus>;

/** A remote's link to its home. */
export const homeStatus = z.object({
  ...linkFields,
  backup: backupReport.optional().describe("On a Backup: how its copy stands."),
  backups: z.array(backupLinkStatus).max(8).optional().describe("The link to each of `backups`."),
});
export type HomeStatus = z.infer<typeof homeStatus>;

/** What a home knows of one remote. */
export const remoteStatus = z.object({
  name: z.string().max(63).describe("Its name among `remotes`."),
  role: z.string().max(16).describe("Its role."),
  disabled: z.boolean().optional().describe("Whether it is kept from getting clients."),
  ...linkFields,
  replicas: z.int().optional().describe("How many of its replicas are linked."),
  purgesBehind: z.int().optional().describe("How many of the purges known here it has not confirmed."),
  backup: backupReport.optional().describe("For a Backup that is linked: how its copy stands."),
});
export type RemoteStatus = z.infer<typeof remoteStatus>;

/** What a replica's `/status` and a CacheSite's status say of other sites. */
export const replicationStatus = z.object({
  remotes: z
    .array(remoteStatus)
    .max(MAX_REMOTES)
    .optional()
    .describe("Each of `spec.remotes`, as the replicas see it."),
  replicaOf: homeStatus.optional().describe("The link to the home. It is down if any replica's is."),
});
export type ReplicationStatus = z.infer<typeof replicationStatus>;
