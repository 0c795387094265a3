import { Failure } from "../failure.ts";
import { Session, type SessionSettings } from "./session.ts";

/** Below the idle limits of servers and of the load balancers before them. */
const IDLE_MS = 60_000;

export interface SessionLimits {
  max: number;
  queue: number;
  queueMs: number;
}

/** A database's connections. The driver's own pool has a queue that nobody can leave, and no deadline. */
export class Sessions {
  readonly #settings: SessionSettings & SessionLimits;
  readonly #open = new Set<Session>();
  readonly #idle = new Map<Session, NodeJS.Timeout>();
  readonly #queue = new Set<(failure?: Failure) => void>();
  readonly #retired = Promise.withResolvers<void>();
  #active = 0;
  #state: "running" | "retiring" | "aborted" = "running";

  constructor(settings: SessionSettings & SessionLimits) {
    this.#settings = settings;
  }

  load(): { active: number; idle: number; queued: number } {
    return { active: this.#active, idle: this.#idle.size, queued: this.#queue.size };
  }

  /** Lends a connection to `work`, which ends it if it is not fit for another use. */
  async use<Result>(work: (session: Session) => Promise<Result>): Promise<Result> {
    await this.#takeTurn();
    let session: Session | undefined;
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
    for (const wake of this.#queue) wake(new Failure("shutting-down"));
    for (const session of this.#open) session.end(new Failure("shutting-down"));
  }

  async #takeTurn(): Promise<void> {
    const { max, queue, queueMs } = this.#settings;
    if (this.#active < max) return void this.#active++;
    if (this.#queue.size >= queue) throw new Failure("origin-busy");
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => wake(new Failure("origin-busy")), queueMs);
      const wake = (failure?: Failure): void => {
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
  #takeIdle(): Session | undefined {
    const session = [...this.#idle.keys()].at(-1);
    return session && this.#wake(session);
  }

  #rest(session: Session): void {
    this.#idle.set(session, setTimeout(() => this.#wake(session).quit(), IDLE_MS).unref());
  }

  #wake(session: Session): Session {
    clearTimeout(this.#idle.get(session));
    this.#idle.delete(session);
    return session;
  }

  async #dial(): Promise<Session> {
    if (this.#state === "aborted") throw new Failure("shutting-down");
    const session: Session = new Session(this.#settings, () => this.#open.delete(this.#wake(session)));
    this.#open.add(session);
    await session.logIn(this.#settings);
    return session;
  }
}
