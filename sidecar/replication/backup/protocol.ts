import { z } from "zod";
import { backupReport } from "../../../crds/site/replication-status.ts";

/** A backup asks for an {@link InventoryOverview}, and says how it stands. */
export const OVERVIEW_CALL = "backup-overview.1";
/** A backup asks for a {@link InventoryPage}, and a replica of the home passes that on to the one that is named. */
export const LIST_CALL = "backup-list.1";

export const overviewRequest = z.object({ report: backupReport });

export interface InventoryOverview {
  /** Each has a store of its own to list. */
  replicas: string[];
  /** The one that answered, and a text that changes when it sees a file change. */
  files: { replica: string; edition: string };
}

export const listRequest = z.object({
  replica: z.string().max(253),
  of: z.enum(["files", "store"]),
  /** Only what it has stored since then, by its own clock. */
  sinceMs: z.number().optional(),
  /** From the page before. */
  cursor: z.string().max(64).optional(),
});
export type ListRequest = z.infer<typeof listRequest>;

/** A document that a backup should hold. */
export interface InventoryItem {
  url: string;
  /** The text of the request fields that choose its variant. */
  headers?: string;
  /** Changes when the document does. */
  edition?: string;
}

export interface InventoryPage {
  items: InventoryItem[];
  nowMs: number;
  /** Absent on the last. */
  cursor?: string;
}
