import { z } from "zod";

/** A remote asks for a {@link LogWriterId}. */
export const WRITER_CALL = "log-writer.1";
/** A remote sends a {@link LogBatch}, and a replica of the home passes it to its writer. The reply is a {@link BatchResult}. */
export const BATCH_CALL = "log.1";

/** One replica of the home, and the ledger in which it notes what it has written. */
const writer = z.object({ replica: z.string().max(253), ledger: z.string().max(64) });
export type LogWriterId = z.infer<typeof writer>;

export const logBatch = z.object({
  /** Only this one ever writes the batch, however often it is sent, since no other can tell whether it was written. */
  writer,
  /** One run of one replica, which numbers its batches. */
  stream: z.string().max(64),
  seq: z.int(),
  lines: z.string().regex(/^[ -~\n]*\n$/),
});
export type LogBatch = z.infer<typeof logBatch>;

/** `unconfirmed`: its writer is gone, and may or may not have written it. */
export type BatchResult = "written" | "unconfirmed";
