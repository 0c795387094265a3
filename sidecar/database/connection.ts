import { connect, type Socket } from "node:net";
import mysql from "mysql2";
import { hostnameOf } from "../upstream/dial.ts";
import { type FailureReason, failureReasonOf, UpstreamFailure } from "../upstream/failure.ts";
import type { UpstreamTlsSettings } from "../upstream/settings.ts";

export interface DatabaseConnectionSettings {
  url: string;
  socket: string | undefined;
  user: string;
  password: string;
  tls: UpstreamTlsSettings | undefined;
  connectMs: number;
  statementMs: number;
}

/** The limit for each connection. All of them count against the server's `max_prepared_stmt_count`. */
const MAX_PREPARED = 64;

export type DriverError = Error & { code?: string; errno?: number; sqlState?: string; fatal?: boolean };

function reasonWhileDialling(error: DriverError): FailureReason {
  const { code = "", message } = error;
  if (code === "ENOTFOUND" || code === "EAI_AGAIN") return "origin-unresolved";
  if (code === "ENOENT" || code === "EACCES") return "origin-unreachable";
  if (code === "ER_CON_COUNT_ERROR" || code.includes("USER_")) return "origin-busy";
  if (code.startsWith("HANDSHAKE_") && code.includes("SSL"))
    return /certificate/i.test(message) ? "origin-certificate" : "origin-tls";
  return failureReasonOf(error) ?? (code.startsWith("ER_") ? "origin-login" : "origin-hung-up");
}

/** One connection to the server. */
export class DatabaseConnection {
  readonly driver: mysql.Connection;
  readonly #onEnd: () => void;
  readonly #socket: Socket;
  readonly #waiters = new Set<(cause: Error) => void>();
  #cause: Error | undefined;

  constructor({ url, socket, user, password, tls }: DatabaseConnectionSettings, onEnd: () => void) {
    const { port, pathname } = new URL(url);
    const host = hostnameOf(new URL(url));
    this.#onEnd = onEnd;
    this.#socket = socket
      ? connect(socket)
      : connect({ host, port: Number(port || 3306), noDelay: true, keepAlive: true });
    this.driver = mysql.createConnection({
      stream: this.#socket,
      host: tls?.serverName ?? host,
      ssl: tls && { ca: tls.ca, cert: tls.cert, key: tls.key, rejectUnauthorized: true, verifyIdentity: true },
      user,
      password,
      database: pathname.slice(1),
      charset: "utf8mb4",
      // A server may otherwise ask for any of this machine's files.
      flags: ["-LOCAL_FILES"],
      connectTimeout: 0,
      maxPreparedStatements: MAX_PREPARED,
      rowsAsArray: true,
      supportBigNumbers: true,
      dateStrings: true,
      jsonStrings: true,
    });
    this.driver.on("error", (error: Error) => this.end(error));
    this.#socket.once("close", () => this.end(new Error("the server closed the connection")));
  }

  get isOpen(): boolean {
    return this.#cause === undefined;
  }

  async logIn({ connectMs, statementMs }: DatabaseConnectionSettings): Promise<void> {
    const timer = setTimeout(() => this.end(new UpstreamFailure("origin-connect-timeout")), connectMs);
    try {
      await this.until<void>((resolve, reject) => this.driver.connect((error) => (error ? reject(error) : resolve())));
      // The server does not notice a closed connection while it works, so it gets the deadline too. The first name is
      // MariaDB's, and the second MySQL's.
      const graceMs = statementMs + 1000;
      await this.send(`SET max_statement_time = ${graceMs / 1000}`)
        .catch(() => this.send(`SET max_execution_time = ${graceMs}`))
        .catch((error: unknown) => (this.isOpen ? undefined : Promise.reject(error)));
    } catch (error) {
      this.end(error as Error);
      throw error instanceof UpstreamFailure
        ? error
        : new UpstreamFailure(reasonWhileDialling(error as Error), "unsent", error);
    } finally {
      clearTimeout(timer);
    }
  }

  /** A promise that also rejects if the connection ends first, which the driver does not always report. */
  until<Value>(start: (resolve: (value: Value) => void, reject: (error: Error) => void) => void): Promise<Value> {
    if (this.#cause) return Promise.reject(this.#cause);
    const { promise, resolve, reject } = Promise.withResolvers<Value>();
    this.#waiters.add(reject);
    start(resolve, reject);
    return promise.finally(() => this.#waiters.delete(reject));
  }

  /** Runs Spindrift's own SQL, which must hold no input from a caller. */
  send(sql: string): Promise<void> {
    return this.until((resolve, reject) => this.driver.query(sql, (error) => (error ? reject(error) : resolve())));
  }

  /** Closes the connection at once. The server rolls back what is not committed. */
  end(cause: Error): void {
    if (this.#cause) return;
    this.#cause = cause;
    for (const reject of this.#waiters) reject(cause);
    this.driver.destroy();
    this.#socket.destroy();
    this.#onEnd();
  }

  /** Closes the connection with COM_QUIT, without which the server logs an aborted connection. */
  quit(): void {
    const end = (): void => this.end(new Error("the connection is no longer needed"));
    this.driver.end(end);
    setTimeout(end, 1000).unref();
  }
}
