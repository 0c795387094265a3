import { Readable } from "node:stream";
import type { Problem } from "../http/local-response.ts";
import type { RawRequest } from "../http/raw-request.ts";
import { intake } from "../runtime/intake.ts";
import { REQUEST_FAULTS } from "./faults.ts";
import type { ListenerLimits } from "./limits.ts";

/** The connection that a body arrives on. */
interface Source {
  /** Sends 100 Continue. */
  sendContinue(): void;
  /** There is room for more. */
  resume(): void;
}

/** A request's body on its way from the client to the handler, under the caps on its size and its silences. */
export class RequestBody extends Readable {
  /** Whether the client is waiting for 100 Continue, which is sent when the handler first reads. */
  expectsContinue: boolean;
  readonly #length: number | undefined;
  readonly #limits: ListenerLimits;
  readonly #source: Source;
  #receivedBytes = 0;
  #silentMs = 0;
  #full = false;

  /** Gives the request its body, and a fault if the head already shows one. */
  constructor(raw: RawRequest, length: number | undefined, limits: ListenerLimits, source: Source) {
    super();
    this.#length = length;
    this.#limits = limits;
    this.#source = source;
    const expectation = raw.head.version === "1.0" ? undefined : raw.head.headers.get("expect")?.toLowerCase();
    this.expectsContinue = expectation === "100-continue";
    if (expectation !== undefined && !this.expectsContinue) raw.fault ??= REQUEST_FAULTS.expectation;
    if ((length ?? 0) > limits.bodyBytes) raw.fault ??= REQUEST_FAULTS.bodySize;
    raw.body = { stream: this, length };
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
    this.expectsContinue = false;
    this.#silentMs = 0;
    this.#receivedBytes += piece.length;
    intake.note(piece.length);
    if (this.#receivedBytes > this.#limits.bodyBytes) return REQUEST_FAULTS.bodySize;
    if (!this.destroyed) this.#full = !this.push(piece);
    return undefined;
  }

  /** Time counts against the client only while it is free to send. */
  tick(elapsedMs: number): Problem | undefined {
    if (this.full || this.expectsContinue) return undefined;
    this.#silentMs += elapsedMs;
    return this.#silentMs > this.#limits.bodyMs + elapsedMs ? REQUEST_FAULTS.bodyTimeout : undefined;
  }

  abort(): void {
    this.destroy(new Error("the client's request body was cut short"));
  }

  override _read(): void {
    if (this.expectsContinue) this.#source.sendContinue();
    this.expectsContinue = false;
    this.#full = false;
    this.#source.resume();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    done(error);
    queueMicrotask(() => this.#source.resume());
  }
}
