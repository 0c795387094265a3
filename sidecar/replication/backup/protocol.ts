import { z } from "zod";
import { backupReport, type BackupReport } from "../../../crds/site/replication-status.ts";
import type { RpcMethod } from "../../runtime/rpc.ts";

/* The calls by which a Backup learns what to copy. Every field name is a wire name, and an `edition` is a version. */

export interface InventoryOverview {
  /** The home's ready replicas, each of which has its own store to list. */
  replicas: string[];
  /** The replica that responded, and a value that changes whenever it sees a file change. */
  files: { replica: string; edition: string };
}

const listRequest = z.object({
  replica: z.string().max(253),
  of: z.enum(["files", "store"]),
  /** Lists only what the replica has stored since then, by its own clock. */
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
  /** Absent on the last page. */
  cursor?: string;
}

/** A Backup reports its state, and learns where to list documents. */
export const GET_OVERVIEW: RpcMethod<{ report: BackupReport }, InventoryOverview> = {
  name: "backup-overview.1",
  schema: z.object({ report: backupReport }),
};
/** The replica at the home's end of the link passes this on to the one that the request names. */
export const LIST_DOCUMENTS: RpcMethod<ListRequest, InventoryPage> = { name: "backup-list.1", schema: listRequest };
