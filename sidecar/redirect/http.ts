import type { Socket } from "node:net";
import fastify, { type FastifyReply, type FastifyRequest } from "fastify";
import type { Bundle, RedirectorConfig } from "../../crds/rendered.ts";
import type { Address } from "../http/address.ts";
import { type AcceptedConnection, compileAcceptor } from "../listen/acceptor.ts";
import { Listeners } from "../listen/listeners.ts";
import { type HttpServerStatus, ListenerCounters, publishListenerMetrics } from "../listen/metrics.ts";
import type { Component, Context, Current, PreparedChange } from "../runtime/component.ts";
import { type AnswerHttp, compileAnswerHttp, type HttpAnswer } from "./http-answer.ts";
import type { Steering } from "./steer/steering.ts";

const HEAD_TIMEOUT_MS = 10_000;
const IDLE_TIMEOUT_MS = 75_000;
const MAX_CONNECTIONS = 8192;
const HTTP_IS_OFF: HttpAnswer = { status: 421, message: "This Redirector no longer serves HTTP." };

/** A Redirector's HTTP server. It uses the same PROXY protocol, TLS and trust code as a site's listeners. */
export class HttpRedirector implements Component<RedirectorConfig> {
  /** By status. */
  readonly responses: Record<string, number> = {};
  readonly #counts = new ListenerCounters();
  readonly #steering: Current<Steering>;
  readonly #listeners: Listeners;
  readonly #open = new Set<Socket>();
  readonly #peers = new WeakMap<Socket, Address>();
  #answer: AnswerHttp | undefined;
  #leaving = false;
  readonly #app = fastify({
    // The router would refuse a path that it cannot decode, but every path must be passed on to the target.
    rewriteUrl: () => "/",
    requestTimeout: 3 * HEAD_TIMEOUT_MS,
    connectionTimeout: IDLE_TIMEOUT_MS,
    keepAliveTimeout: IDLE_TIMEOUT_MS,
    http: { headersTimeout: HEAD_TIMEOUT_MS, connectionsCheckingInterval: 1000, maxHeaderSize: 64 * 1024 },
  });

  constructor(context: Context, steering: Current<Steering>) {
    this.#steering = steering;
    this.#listeners = new Listeners(context, { add: (tcp) => this.#track(tcp), drain: () => {} });
    // The first hook sees every method, and comes before any body is read.
    this.#app.addHook("onRequest", (request, reply, _next) => this.#reply(request, reply));
    this.#app.server.on("checkContinue", (request, response) => this.#app.routing(request, response));
    publishListenerMetrics(context.metrics, () => this.status());
  }

  #track(tcp: Socket): void {
    if (this.#open.size >= MAX_CONNECTIONS) {
      const [oldest] = this.#open;
      this.#open.delete(oldest!.destroy());
    }
    this.#open.add(tcp.on("close", () => this.#open.delete(tcp)));
  }

  #serve({ socket, ends }: AcceptedConnection): void {
    this.#counts.accepted++;
    this.#peers.set(socket, ends.client);
    this.#app.server.emit("connection", socket);
    socket.resume();
  }

  #reply(request: FastifyRequest, reply: FastifyReply): void {
    const answer = this.#answer?.(request, this.#peers.get(request.raw.socket)!) ?? HTTP_IS_OFF;
    this.#counts.general++;
    this.responses[answer.status] = (this.responses[answer.status] ?? 0) + 1;
    reply.code(answer.status).header("Cache-Control", "private, no-store");
    if (this.#leaving || !this.#answer) reply.header("Connection", "close");
    if ("location" in answer) reply.header("Location", answer.location).send();
    else reply.send(`${answer.message}\n`);
  }

  async prepare({ config: { redirector }, secrets }: Bundle<RedirectorConfig>): Promise<PreparedChange> {
    const { http } = redirector;
    const field = "spec.http";
    const wanted = (http ? [http] : []).map((settings) => {
      const acceptor = compileAcceptor(settings, {
        secrets: secrets.values,
        field,
        protocols: ["http/1.1"],
        timeoutMs: HEAD_TIMEOUT_MS,
        accepted: (accepted) => this.#serve(accepted),
        refused: (reason) => this.#counts.refuse(reason),
      });
      return { settings: { ...settings, name: "http" }, field, acceptor };
    });
    const answer = http && compileAnswerHttp(redirector, http.status, this.#steering);
    const { commit, abandon } = await this.#listeners.prepare(wanted);
    return {
      abandon,
      commit: () => {
        this.#answer = answer;
        commit();
      },
    };
  }

  async open(): Promise<void> {
    await this.#app.ready();
    // Node starts to enforce its timeouts on this event, and the sockets come from elsewhere.
    this.#app.server.emit("listening");
    this.#listeners.open();
  }

  addresses(): Record<string, string> {
    return this.#listeners.addresses();
  }

  status(): HttpServerStatus {
    const { accepted, refused, fast, general, http2 } = this.#counts;
    return {
      connections: { open: this.#open.size, accepted, refused },
      requests: { fast, general, http2 },
      certificates: this.#listeners.certificates(),
    };
  }

  /** Asks each client to leave with its next response. */
  dismiss(): void {
    this.#leaving = true;
  }

  /** Every request is answered in the tick in which it arrives, so none is in flight. */
  async close(): Promise<void> {
    this.#listeners.close();
    this.#app.server.close();
    for (const tcp of this.#open) tcp.destroy();
  }
}
