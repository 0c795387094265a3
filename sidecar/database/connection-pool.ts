import { UpstreamFailure } from "../upstream/failure.ts";
import { DatabaseConnection, type DatabaseConnectionSettings } from "./connection.ts";

/** Below the idle limits of servers and of the load balancers before them. */
const IDLE_MS = 60_000;

export interface DatabasePoolSettings extends DatabaseConnectionSettings {
  max: number;
  queue: number;
  queueMs: number;
}

/** A database's connections. The driver's own pool is not used, since its queue has no timeout or cancellation. */
export class DatabasePool {
  readonly #settings: DatabasePoolSettings;
  readonly #open = new Set<DatabaseConnection>();
  readonly #idle = new Map<DatabaseConnection, NodeJS.Timeout>();
  readonly #queue = new Set<(failure?: UpstreamFailure) => void>();
  readonly #retired = Promise.withResolvers<void>();
  #active = 0;
  #state: "running" | "retiring" | "aborted" = "running";

  constructor(settings: DatabasePoolSettings) {
    this.#settings = settings;
  }

  load(): { active: number; idle: number; queued: number } {
    return { active: this.#active, idle: this.#idle.size, queued: this.#queue.size };
  }

  /** Runs `work` with a connection. `work` must end the connection if it is not fit for reuse. */
  async use<Result>(work: (connection: DatabaseConnection) => Promise<Result>): Promise<Result> {
    await this.#acquireSlot();
    let connection: DatabaseConnection | undefined;
    try {
      connection = this.#takeIdle() ?? (await this.#dial());
      return await work(connection);
    } finally {
      if (connection?.isOpen) this.#markIdle(connection);
      this.#releaseSlot();
    }
  }

  retire(): Promise<void> {
    if (this.#state === "running") this.#state = "retiring";
    this.#finishDraining();
    return this.#retired.promise;
  }

  abort(): void {
    this.#state = "aborted";
    for (const wake of this.#queue) wake(new UpstreamFailure("shutting-down"));
    for (const connection of this.#open) connection.end(new UpstreamFailure("shutting-down"));
  }

  async #acquireSlot(): Promise<void> {
    const { max, queue, queueMs } = this.#settings;
    if (this.#active < max) return void this.#active++;
    if (this.#queue.size >= queue) throw new UpstreamFailure("origin-busy");
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => wake(new UpstreamFailure("origin-busy")), queueMs);
      const wake = (failure?: UpstreamFailure): void => {
        clearTimeout(timer);
        this.#queue.delete(wake);
        if (failure) reject(failure);
        else resolve();
      };
      this.#queue.add(wake);
    });
  }

  #releaseSlot(): void {
    const [next] = this.#queue;
    if (next) return next();
    this.#active--;
    this.#finishDraining();
  }

  #finishDraining(): void {
    if (this.#state === "running" || this.#active > 0) return;
    for (const connection of this.#idle.keys()) this.#removeIdle(connection).quit();
    this.#retired.resolve();
  }

  /** Takes the most recently used connection, so that those left over from a burst time out. */
  #takeIdle(): DatabaseConnection | undefined {
    const connection = [...this.#idle.keys()].at(-1);
    return connection && this.#removeIdle(connection);
  }

  #markIdle(connection: DatabaseConnection): void {
    this.#idle.set(connection, setTimeout(() => this.#removeIdle(connection).quit(), IDLE_MS).unref());
  }

  #removeIdle(connection: DatabaseConnection): DatabaseConnection {
    clearTimeout(this.#idle.get(connection));
    this.#idle.delete(connection);
    return connection;
  }

  async #dial(): Promise<DatabaseConnection> {
    if (this.#state === "aborted") throw new UpstreamFailure("shutting-down");
    const connection: DatabaseConnection = new DatabaseConnection(this.#settings, () =>
      this.#open.delete(this.#removeIdle(connection)),
    );
    this.#open.add(connection);
    await connection.logIn(this.#settings);
    return connection;
  }
}
