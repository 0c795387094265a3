import { once } from "node:events";
import { extname } from "node:path";
import { Worker } from "node:worker_threads";
import type { PasswordHash } from "../../../crds/site/htpasswd.ts";
import type { ClientKey } from "../client-key.ts";

/** The compiler renames imports, but not a path in a string. */
const WORKER = new URL(`./password-worker${extname(import.meta.filename)}`, import.meta.url);
const MAX_WAITING = 256;
const MAX_WAITING_PER_CLIENT = 16;
const IDLE_MS = 30_000;

interface Check extends Omit<PromiseWithResolvers<boolean>, "promise"> {
  password: string;
  hash: PasswordHash;
}

/** Hashes passwords in a thread that lives only while there are logins. Clients take turns, so a guesser delays itself. */
export class PasswordChecker {
  readonly #waiting = new Map<ClientKey, Check[]>();
  readonly #closed = new AbortController();
  #count = 0;
  #worker: Worker | undefined;
  #working: Promise<void> | undefined;
  #idle: NodeJS.Timeout | undefined;

  /** Undefined when too many checks are waiting. */
  check(client: ClientKey, password: string, hash: PasswordHash): Promise<boolean> | undefined {
    const queue = this.#waiting.get(client) ?? [];
    const isFull = this.#count >= MAX_WAITING || queue.length >= MAX_WAITING_PER_CLIENT;
    if (isFull || this.#closed.signal.aborted) return undefined;
    const { promise, resolve, reject } = Promise.withResolvers<boolean>();
    this.#waiting.set(client, [...queue, { password, hash, resolve, reject }]);
    this.#count++;
    this.#working ??= this.#work();
    return promise;
  }

  async close(): Promise<void> {
    this.#closed.abort();
    await this.#working;
    await this.#stopWorker();
  }

  async #work(): Promise<void> {
    clearTimeout(this.#idle);
    // A client that is put back is met again by this loop, after the others.
    for (const [client, queue] of this.#waiting) {
      const check = queue[0]!;
      await this.#verifyInWorker(check).then(check.resolve, check.reject);
      const rest = this.#waiting.get(client)!.slice(1);
      this.#count--;
      this.#waiting.delete(client);
      if (rest.length > 0) this.#waiting.set(client, rest);
    }
    this.#working = undefined;
    this.#idle = setTimeout(() => void this.#stopWorker(), IDLE_MS).unref();
  }

  async #verifyInWorker({ password, hash }: Check): Promise<boolean> {
    const { signal } = this.#closed;
    if (signal.aborted) return false;
    this.#worker ??= new Worker(WORKER, { resourceLimits: { maxYoungGenerationSizeMb: 4 } }).on("error", () => {});
    this.#worker.postMessage([password, hash], []);
    try {
      return (await once(this.#worker, "message", { signal }))[0] === true;
    } catch (error) {
      await this.#stopWorker();
      if (signal.aborted) return false;
      throw error;
    }
  }

  async #stopWorker(): Promise<void> {
    clearTimeout(this.#idle);
    const worker = this.#worker;
    this.#worker = undefined;
    await worker?.terminate();
  }
}
