import { UpstreamFailure } from "../upstream/failure.ts";
import { DatabaseConnection, type DatabaseConnectionSettings } from "./connection.ts";

/** Below the idle limits of servers and of the load balancers before them. */
const IDLE_MS = 60_000;

export interface DatabasePoolLimits {
  max: number;
  queue: number;
  queueMs: number;
}

/** A database's connections. The driver's own pool has a queue that nobody can leave, and no deadline. */
export class DatabasePool {
  readonly #settings: DatabaseConnectionSettings & DatabasePoolLimits;
  readonly #open = new Set<DatabaseConnection>();
  readonly #idle = new Map<DatabaseConnection, NodeJS.Timeout>();
  readonly #queue = new Set<(failure?: UpstreamFailure) => void>();
  readonly #retired = Promise.withResolvers<void>();
  #active = 0;
  #state: "running" | "retiring" | "aborted" = "running";

  constructor(settings: DatabaseConnectionSettings & DatabasePoolLimits) {
    this.#settings = settings;
  }

  load(): { active: number; idle: number; queued: number } {
    return { active: this.#active, idle: this.#idle.size, queued: this.#queue.size };
  }

  /** Lends a connection to `work`, which ends it if it is not fit for another use. */
  async use<Result>(work: (session: DatabaseConnection) => Promise<Result>): Promise<Result> {
    await this.#takeTurn();
    let session: DatabaseConnection | undefined;
    try {
      session = this.#takeIdle() ?? (await this.#dial());
      return await work(session);
    } finally {
      if (session?.isOpen) this.#rest(session);
      this.#passTurn();
    }
  }

  retire(): Promise<void> {
    if (this.#state === "running") this.#state = "retiring";
    this.#windDown();
    return this.#retired.promise;
  }

  abort(): void {
    this.#state = "aborted";
    for (const wake of this.#queue) wake(new UpstreamFailure("shutting-down"));
    for (const session of this.#open) session.end(new UpstreamFailure("shutting-down"));
  }

  async #takeTurn(): Promise<void> {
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

  #passTurn(): void {
    const [next] = this.#queue;
    if (next) return next();
    this.#active--;
    this.#windDown();
  }

  #windDown(): void {
    if (this.#state === "running" || this.#active > 0) return;
    for (const session of this.#idle.keys()) this.#wake(session).quit();
    this.#retired.resolve();
  }

  /** The one used last, so that those which a burst has left behind grow old and close. */
  #takeIdle(): DatabaseConnection | undefined {
    const session = [...this.#idle.keys()].at(-1);
    return session && this.#wake(session);
  }

  #rest(session: DatabaseConnection): void {
    this.#idle.set(session, setTimeout(() => this.#wake(session).quit(), IDLE_MS).unref());
  }

  #wake(session: DatabaseConnection): DatabaseConnection {
    clearTimeout(this.#idle.get(session));
    this.#idle.delete(session);
    return session;
  }

  async #dial(): Promise<DatabaseConnection> {
    if (this.#state === "aborted") throw new UpstreamFailure("shutting-down");
    const session: DatabaseConnection = new DatabaseConnection(this.#settings, () =>
      this.#open.delete(this.#wake(session)),
    );
    this.#open.add(session);
    await session.logIn(this.#settings);
    return session;
  }
}
