import type { Socket } from "node:net";
import fastify, { type FastifyReply, type FastifyRequest } from "fastify";
import { normalizeDnsName } from "../../crds/redirector/dns.ts";
import type { Bundle, RedirectorConfig } from "../../crds/rendered.ts";
import { compileTrust, type ReadForwarding } from "../filters/identify/client-address.ts";
import type { Address } from "../http/address.ts";
import { compileAuthorityParser, type ParseAuthority } from "../http/authority.ts";
import { Fields } from "../http/fields.ts";
import { type AcceptedConnection, compileAcceptor } from "../listen/acceptor.ts";
import { Listeners } from "../listen/listeners.ts";
import { type HttpServerStatus, ListenerCounters, publishListenerMetrics } from "../listen/metrics.ts";
import type { Component, Context, PreparedChange } from "../runtime/component.ts";
import type { Steering } from "./steer/steering.ts";

interface Rules {
  hosts: string[];
  status: number;
  readForwarding: ReadForwarding;
  findPlace: ParseAuthority;
}

type Answer = { status: number; location: string } | { status: number; message: string };

const HEAD_TIMEOUT_MS = 10_000;
const IDLE_TIMEOUT_MS = 75_000;
const MAX_CONNECTIONS = 8192;
const ABSOLUTE_FORM = /^https?:\/\/([^/?#]*)(.*)$/is;
/** An address or `localhost`: what a load balancer's check, or a person trying things out, calls this listener. */
const NAMES_THE_LISTENER = /^([0-9.]+|\[.*\]|localhost)$/;

/** The host's place in `hosts`, or -1. */
function placeOf(host: string, hosts: string[]): number {
  const place = hosts.findIndex((name) => name === host || (name.startsWith("*") && host.endsWith(name.slice(1))));
  return place < 0 && NAMES_THE_LISTENER.test(host) ? 0 : place;
}

/** Sends clients on with a redirect, from behind the same PROXY, TLS and trust code as a site's listeners. */
export class HttpRedirector implements Component<RedirectorConfig> {
  /** By status. */
  readonly responses: Record<string, number> = {};
  readonly #counts = new ListenerCounters();
  readonly #steering: () => Steering;
  readonly #listeners: Listeners;
  readonly #open = new Set<Socket>();
  readonly #peers = new WeakMap<Socket, Address>();
  #rules: Rules | undefined;
  #leaving = false;
  readonly #app = fastify({
    // The router would refuse a path that it cannot decode, and every path is the target's business.
    rewriteUrl: () => "/",
    requestTimeout: 3 * HEAD_TIMEOUT_MS,
    connectionTimeout: IDLE_TIMEOUT_MS,
    keepAliveTimeout: IDLE_TIMEOUT_MS,
    http: { headersTimeout: HEAD_TIMEOUT_MS, connectionsCheckingInterval: 1000, maxHeaderSize: 64 * 1024 },
  });

  constructor(context: Context, steering: () => Steering) {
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

  #answer({ raw, method, originalUrl }: FastifyRequest): Answer {
    if (!this.#rules) return { status: 421, message: "This Redirector no longer serves HTTP." };
    const { hosts, status, readForwarding, findPlace } = this.#rules;
    const headers = Fields.fromRaw(raw.rawHeaders);
    const peer = this.#peers.get(raw.socket)!;
    const forwarding = readForwarding(peer, headers);

    const [, authority, rest] = ABSOLUTE_FORM.exec(originalUrl) ?? [];
    const target = rest === undefined ? originalUrl : rest.startsWith("/") ? rest : `/${rest}`;
    // The slash ends the Location's authority, so nothing in the request can change its host.
    if (!target.startsWith("/")) return { status: 400, message: "The request's target is not a path." };
    const place = findPlace("http", forwarding?.authority ?? authority ?? (headers.get("host") || "localhost"));
    if (!place) return { status: 400, message: "The request's host is not valid." };
    const host = placeOf(place.host, hosts);
    if (host < 0) return { status: 421, message: "This Redirector does not serve that host." };

    const [base] = this.#steering().decide(host, "HTTP", forwarding?.client ?? peer, true).destinations;
    if (!base) return { status: 503, message: "There is no target to send you to." };
    const keepsMethod = status === 301 || status === 308 ? 308 : 307;
    return { status: method === "GET" || method === "HEAD" ? status : keepsMethod, location: base.text + target };
  }

  #reply(request: FastifyRequest, reply: FastifyReply): void {
    const answer = this.#answer(request);
    this.#counts.general++;
    this.responses[answer.status] = (this.responses[answer.status] ?? 0) + 1;
    reply.code(answer.status).header("Cache-Control", "private, no-store");
    if (this.#leaving || !this.#rules) reply.header("Connection", "close");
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
    const rules = http && {
      hosts: redirector.hosts.map(normalizeDnsName),
      status: http.status,
      readForwarding: compileTrust(redirector),
      findPlace: compileAuthorityParser(undefined),
    };
    const { commit, abandon } = await this.#listeners.prepare(wanted);
    return {
      abandon,
      commit: () => {
        this.#rules = rules;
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
    const certificates = (this.#listeners.all[0]?.acceptor?.certificates ?? []).map(({ secretName, x509 }) => ({
      listener: "http",
      secret: secretName,
      expiresAt: x509.validToDate.toISOString(),
    }));
    return {
      connections: { open: this.#open.size, accepted, refused },
      requests: { fast, general, http2 },
      certificates,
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
