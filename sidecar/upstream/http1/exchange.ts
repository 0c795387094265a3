import { type Duplex, Readable } from "node:stream";
import type { Dispatcher } from "undici";
import { endToEnd } from "../../http/hop-by-hop.ts";
import { NO_BODY, type Response } from "../../http/response.ts";
import { intake } from "../../runtime/intake.ts";
import { type FailureReason, failureReasonOf, type RequestProgress, UpstreamFailure } from "../failure.ts";
import type { UpstreamRequest } from "../upstream.ts";
import type { OriginConnection } from "./connection.ts";
import { fieldsOfRawHeaders, readHead, type ResponseHead } from "./head.ts";

type Controller = Dispatcher.DispatchController;

type State =
  | { is: "asking"; progress: RequestProgress }
  /** The head is here, and the bytes that came with it are still being parsed. */
  | { is: "gathering"; head: ResponseHead; chunks: Buffer[] }
  | { is: "streaming"; head: ResponseHead; body: Readable; receivedBytes: number }
  | { is: "over" };

const OVER: State = { is: "over" };
const MAX_INTERIMS = 32;

/** What the exchanges with one origin report to. */
export interface Http1ExchangeOwner {
  /** The connection has carried a whole response. */
  release(connection: OriginConnection): void;
  /** A body failed after its head was handed on. */
  onCutShort(failure: UpstreamFailure): void;
}

/** One request and its response on one connection. Every way out releases the connection or destroys it. */
export class Http1Exchange implements Dispatcher.DispatchHandler {
  readonly response: Promise<Response>;
  readonly #connection: OriginConnection;
  readonly #outgoing: UpstreamRequest;
  readonly #owner: Http1ExchangeOwner;
  #resolve!: (response: Response) => void;
  #reject!: (failure: UpstreamFailure) => void;
  #state: State = { is: "asking", progress: "unsent" };
  #controller: Controller | undefined;
  #interims = 0;

  constructor(connection: OriginConnection, outgoing: UpstreamRequest, owner: Http1ExchangeOwner) {
    this.#connection = connection;
    this.#outgoing = outgoing;
    this.#owner = owner;
    this.response = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
    if (outgoing.signal?.aborted) this.handleEvent();
    else outgoing.signal?.addEventListener("abort", this);
  }

  /** Called when the request's signal aborts. */
  handleEvent(): void {
    this.#fail("client-left");
  }

  onRequestStart(controller: Controller): void {
    this.#controller = controller;
    if (this.#state.is !== "asking") return controller.abort(new UpstreamFailure("client-left"));
    this.#state.progress = this.#connection.idleSinceMs === undefined ? "sent" : "unheard";
  }

  onResponseStarted(): void {
    if (this.#state.is === "asking") this.#state.progress = "sent";
  }

  onResponseStart(controller: Controller, status: number): void {
    if (this.#state.is !== "asking") return;
    if (status < 100 || status === 101) return this.#fail("origin-malformed", `its status is ${status}`);
    const fields = fieldsOfRawHeaders(controller.rawHeaders as Buffer[]);
    if (status < 200) {
      if (++this.#interims <= MAX_INTERIMS) this.#outgoing.onInterim?.(status, endToEnd(fields));
      return;
    }
    const head = readHead(this.#outgoing.method, status, fields);
    if (!head) return this.#fail("origin-coding");
    this.#state = { is: "gathering", head, chunks: [] };
    queueMicrotask(() => this.#stream());
  }

  onResponseData(controller: Controller, chunk: Buffer): void {
    const state = this.#state;
    if (state.is === "gathering") state.chunks.push(chunk);
    if (state.is !== "streaming" || chunk.length === 0) return;
    state.receivedBytes += chunk.length;
    intake.note(chunk.length);
    // Paused on the last byte, undici would take the origin's closing of the idle connection for a cut.
    if (!state.body.push(chunk) && state.receivedBytes !== state.head.length) controller.pause();
  }

  onResponseEnd(): void {
    const state = this.#state;
    if (state.is === "asking" || state.is === "over") return;
    // undici takes a reset for the proper end of a body that has no framing.
    const { errored } = this.#connection.socket;
    if (errored && state.head.framing === "close") return this.#fail("origin-cut-short", errored);
    this.#state = OVER;
    if (state.is === "streaming") state.body.push(null);
    else {
      const { status, headers, length, framing } = state.head;
      const body = state.chunks.length > 1 ? Buffer.concat(state.chunks) : (state.chunks[0] ?? NO_BODY);
      this.#answer({ status, headers, body, length: framing === "none" ? length : body.length });
    }
    // undici decides only after this call whether the connection lives on.
    queueMicrotask(() => this.#owner.release(this.#connection));
  }

  onRequestUpgrade(controller: Controller, status: number, _headers: unknown, tunnel: Duplex): void {
    if (this.#state.is !== "asking") return;
    this.#state = OVER;
    const fields = fieldsOfRawHeaders(controller.rawHeaders as Buffer[]);
    const headers = endToEnd(fields).append("Upgrade", fields.get("upgrade") ?? "");
    tunnel.allowHalfOpen = true;
    this.#answer({ status, headers, body: NO_BODY, length: undefined, tunnel });
  }

  onResponseError(_controller: Controller, error: Error): void {
    if (error instanceof UpstreamFailure) return this.#fail(error.reason, error.cause);
    const reason = failureReasonOf(error);
    if (this.#state.is === "asking") this.#fail(reason ?? "origin-hung-up", error);
    else this.#fail(reason === "origin-stalled" ? reason : "origin-cut-short", error);
  }

  #stream(): void {
    if (this.#state.is !== "gathering") return;
    const { head, chunks } = this.#state;
    const controller = this.#controller!;
    const body = new Readable({
      // undici has one parser for all connections, which a reader must not enter while it runs.
      read: () => void (controller.paused && queueMicrotask(() => controller.resume())),
      destroy: (error, done) => {
        if (this.#state.is === "streaming") this.#closeConnection();
        done(error);
      },
    });
    // It may fail before its reader has come, who then finds the error in `errored`.
    body.on("error", () => {});
    this.#state = { is: "streaming", head, body, receivedBytes: 0 };
    for (const chunk of chunks) this.onResponseData(controller, chunk);
    this.#answer({ status: head.status, headers: head.headers, body, length: head.length });
  }

  #answer(response: Response): void {
    this.#outgoing.signal?.removeEventListener("abort", this);
    this.#resolve(response);
  }

  #fail(reason: FailureReason, cause?: unknown): void {
    const state = this.#state;
    if (state.is === "over") return;
    this.#closeConnection();
    this.#outgoing.signal?.removeEventListener("abort", this);
    const failure = new UpstreamFailure(reason, state.is === "asking" ? state.progress : "sent", cause);
    if (state.is !== "streaming") return this.#reject(failure);
    if (failure.side === "origin") this.#owner.onCutShort(failure);
    state.body.destroy(failure);
  }

  #closeConnection(): void {
    this.#state = OVER;
    // Not at once, since this may be called from within the parser.
    queueMicrotask(() => this.#connection.socket.destroy(new Error("the exchange was given up")));
  }
}
