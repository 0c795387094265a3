import { Readable } from "node:stream";
import { intake } from "../intake.ts";
import type { Problem } from "../message/local-response.ts";
import type { Arrival } from "./arrival.ts";
import { FAULTS } from "./faults.ts";
import type { Limits } from "./limits.ts";

/** The connection that a body arrives on. */
interface Source {
  /** Sends 100 Continue. */
  invite(): void;
  /** There is room for more. */
  resume(): void;
}

/** A request's body on its way from the client to the handler, under the caps on its size and its silences. */
export class RequestBody extends Readable {
  /** Whether the client holds the body back until it is asked for. It is asked when the handler first reads. */
  awaitsInvitation: boolean;
  readonly #length: number | undefined;
  readonly #limits: Limits;
  readonly #source: Source;
  #receivedBytes = 0;
  #silentMs = 0;
  #full = false;

  /** Gives the arrival its body, and a fault if the head already shows one. */
  constructor(arrival: Arrival, length: number | undefined, limits: Limits, source: Source) {
    super();
    this.#length = length;
    this.#limits = limits;
    this.#source = source;
    const expectation = arrival.head.version === "1.0" ? undefined : arrival.head.headers.get("expect")?.toLowerCase();
    this.awaitsInvitation = expectation === "100-continue";
    if (expectation !== undefined && !this.awaitsInvitation) arrival.fault ??= FAULTS.expectation;
    if ((length ?? 0) > limits.bodyBytes) arrival.fault ??= FAULTS.bodySize;
    arrival.body = { stream: this, length };
    // A handler need not read the body, and so need not listen for its failure.
    this.on("error", () => {});
  }

  /** Once nobody wants the body there is always room, since the rest is thrown away. */
  get full(): boolean {
    return this.#full && !this.destroyed;
  }

  get remainingBytes(): number {
    return (this.#length ?? Infinity) - this.#receivedBytes;
  }

  receive(piece: Buffer): Problem | undefined {
    this.awaitsInvitation = false;
    this.#silentMs = 0;
    this.#receivedBytes += piece.length;
    intake.note(piece.length);
    if (this.#receivedBytes > this.#limits.bodyBytes) return FAULTS.bodySize;
    if (!this.destroyed) this.#full = !this.push(piece);
    return undefined;
  }

  /** Time counts against the client only while it is free to send. */
  tick(elapsedMs: number): Problem | undefined {
    if (this.full || this.awaitsInvitation) return undefined;
    this.#silentMs += elapsedMs;
    return this.#silentMs > this.#limits.bodyMs + elapsedMs ? FAULTS.bodyTimeout : undefined;
  }

  cutShort(): void {
    this.destroy(new Error("the client's request body was cut short"));
  }

  override _read(): void {
    if (this.awaitsInvitation) this.#source.invite();
    this.awaitsInvitation = false;
    this.#full = false;
    this.#source.resume();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    done(error);
    queueMicrotask(() => this.#source.resume());
  }
}
