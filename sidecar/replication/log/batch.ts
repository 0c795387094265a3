import { z } from "zod";
import type { RpcMethod } from "../../runtime/rpc.ts";

/* The calls that ship access records. Every field name is a wire name. */

/** One replica of the home, and the ID of the ledger in which it records which batches it has written. */
const writer = z.object({ replica: z.string().max(253), ledger: z.string().max(64) });
export type LogWriterId = z.infer<typeof writer>;

const logBatch = z.object({
  /** Only this one ever writes the batch, however often it is sent, since no other can tell whether it was written. */
  writer,
  /** A random ID of the sending process, which numbers its batches in `seq`. */
  stream: z.string().max(64),
  seq: z.int(),
  lines: z.string().regex(/^[ -~\n]*\n$/),
});
export type LogBatch = z.infer<typeof logBatch>;

/** `unconfirmed`: its writer is gone, and may or may not have written it. */
export type BatchResult = "written" | "unconfirmed";

/** A remote asks the replica at the other end of its link to be the writer of its next batches. */
export const GET_WRITER: RpcMethod<null, LogWriterId> = { name: "log-writer.1" };
export const SHIP_BATCH: RpcMethod<LogBatch, BatchResult> = { name: "log.1", schema: logBatch };
/** A replica of the home passes a remote's batch on to its writer. */
export const FORWARD_BATCH: RpcMethod<{ site: string; batch: LogBatch }, BatchResult> = { name: "log.1" };
