import { UpstreamFailure } from "../upstream/failure.ts";
import type { DatabaseConnection, DriverError } from "./connection.ts";
import { CallError } from "./responses.ts";

/** A write whose COMMIT was sent and not answered. */
export class CommitOutcomeUnknown extends CallError {
  constructor(cause: unknown) {
    super(
      502,
      "write-uncertain",
      "The database was lost during the commit, so the write may or may not have happened.",
    );
    this.cause = cause;
  }
}

/** MariaDB's and MySQL's numbers for a statement that ran out of time, and for a connection that was ended. */
const TIMED_OUT = [1969, 3024];
const DISCONNECTED = [1053, 1927, 4031];
const LOCK_WAIT_TIMEOUT = 1205;
/** The errors for a value that does not fit its column, whose SQLSTATE is not in class 22. */
const BAD_VALUE = [1265, 1366];

function isFromServer(error: DriverError): boolean {
  return Boolean(error.sqlState) && !error.fatal && !DISCONNECTED.includes(error.errno ?? 0);
}

/** The server's message may quote other rows and the SQL, so a caller gets only the error's number and class. */
function toCallerError(error: DriverError): Error {
  if (error instanceof CallError || error instanceof UpstreamFailure) return error;
  if (!isFromServer(error)) return new UpstreamFailure("origin-hung-up", "sent", error);
  const { errno = 0, sqlState = "" } = error;
  if (TIMED_OUT.includes(errno)) return new UpstreamFailure("origin-timeout", "sent", error);
  const [status, reason, says] = sqlState.startsWith("23")
    ? [409, "constraint", "The statement would break a constraint"]
    : sqlState === "40001" || errno === LOCK_WAIT_TIMEOUT
      ? [409, "contention", "Another transaction was in the way; try again"]
      : sqlState.startsWith("22") || BAD_VALUE.includes(errno)
        ? [422, "bad-value", "A value does not fit its column"]
        : [500, "statement-failed", "The database refused the statement"];
  return Object.assign(new CallError(status, reason, `${says} (error ${errno}, SQLSTATE ${sqlState}).`), {
    cause: error,
  });
}

/**
 * Runs `work` in a transaction, so that a statement that timed out cannot take effect later, after its purge. A read's
 * transaction is read-only.
 */
export async function inTransaction<Result>(
  connection: DatabaseConnection,
  { writes, timeoutMs }: { writes: boolean; timeoutMs: number },
  work: () => Promise<Result>,
): Promise<Result> {
  let stage: "beginning" | "working" | "committing" = "beginning";
  const timer = setTimeout(() => connection.end(new UpstreamFailure("origin-timeout", "sent")), timeoutMs);
  try {
    await connection.send(writes ? "START TRANSACTION" : "START TRANSACTION READ ONLY");
    stage = "working";
    const result = await work();
    stage = "committing";
    await connection.send("COMMIT");
    return result;
  } catch (caught) {
    const error = caught as DriverError;
    if (isFromServer(error)) await connection.send("ROLLBACK").catch((again: Error) => connection.end(again));
    else connection.end(error);
    if (stage === "committing" && writes && !isFromServer(error)) throw new CommitOutcomeUnknown(error);
    // An idle connection may have died unnoticed, and then the call can be tried on another.
    if (stage === "beginning" && !(error instanceof UpstreamFailure))
      throw new UpstreamFailure("origin-hung-up", "unsent", error);
    throw toCallerError(error);
  } finally {
    clearTimeout(timer);
  }
}
