import { setTimeout as sleep } from "node:timers/promises";
import type { SiteSettings } from "../../crds/cache-site.ts";
import { timerMs } from "../../crds/fields/units.ts";
import type { RenderedSecrets } from "../../crds/rendered.ts";
import { limits as limitsSchema, type LimitSettings } from "../../crds/site/limits.ts";
import type { ListenerSettings } from "../../crds/site/listeners.ts";
import { compileNetworks } from "../http/address.ts";
import type { DeclaredPorts } from "../http/authority.ts";
import type { Context, PreparedChange } from "../runtime/component.ts";
import { compileAcceptor } from "./acceptor.ts";
import { ClientConnections } from "./connections.ts";
import type { ListenerContext, RequestHandler } from "./handler.ts";
import { compileLimits } from "./limits.ts";
import { Listeners, type ListenerSpec } from "./listeners.ts";
import { type HttpServerStatus, ListenerCounters, publishListenerMetrics } from "./metrics.ts";

interface HttpServerSettings {
  /** Absent: Reverse. */
  mode?: SiteSettings["mode"];
  listeners: ListenerSettings[];
  /** Absent: the defaults. */
  limits?: LimitSettings;
  /** Each of these carries many clients, so `connectionsPerClient` does not apply to them. */
  trustedProxies?: string[];
}

/** All that lies between a port and a request: PROXY, TLS, HTTP/1, HTTP/2 and the caps. */
interface HttpServer {
  /** Binds the new ports and loads the certificates. `fieldOf` says where a listener stands in the resource. */
  prepare(
    settings: HttpServerSettings,
    secrets: RenderedSecrets,
    fieldOf?: (index: number) => string,
  ): Promise<PreparedChange>;
  /** Starts taking clients. Those that came sooner have waited. */
  open(): void;
  /** `address:port` by listener name. */
  addresses(): Record<string, string>;
  status(): HttpServerStatus;
  /** Serves for `graceMs` more while asking clients to leave, stops listening, and finishes what is in flight. */
  drain(graceMs: number): Promise<void>;
  /** Stops listening and cuts off what is in flight. */
  close(): Promise<void>;
}

const DEFAULT_LIMITS = limitsSchema.parse({});

/** `declaredPorts` is kept up to date for whoever identifies requests. */
export function createHttpServer(
  context: Context,
  handler: RequestHandler,
  declaredPorts: DeclaredPorts = new Map(),
): HttpServer {
  const counts = new ListenerCounters();
  const shared: ListenerContext = { handler, counts, clock: context.clock, limits: compileLimits(DEFAULT_LIMITS) };
  const connections = new ClientConnections(shared);
  const listeners = new Listeners(context, connections);

  const status = (): HttpServerStatus => ({
    connections: { open: connections.size, accepted: counts.accepted, refused: { ...counts.refused } },
    requests: { fast: counts.fast, general: counts.general, http2: counts.http2 },
    certificates: listeners.certificates(),
  });
  publishListenerMetrics(context.metrics, status);

  return {
    async prepare(settings, secrets, fieldOf = (index) => `spec.listeners[${index}]`) {
      const isForward = settings.mode === "Forward";
      const limits = compileLimits(settings.limits ?? DEFAULT_LIMITS, isForward);
      const isProxy = compileNetworks(settings.trustedProxies ?? []);
      const specs = settings.listeners.map((listener, index): ListenerSpec => {
        const field = fieldOf(index);
        // A browser that spoke HTTP/2 to its proxy would ask for its tunnels that way too.
        const { http2 = !isForward || listener.intercept === true } = listener;
        const acceptor = compileAcceptor(listener, {
          secrets: secrets.values,
          field,
          protocols: http2 ? ["h2", "http/1.1"] : ["http/1.1"],
          timeoutMs: limits.headerMs,
          admits: (tcp, ends) => connections.admit(tcp, ends, isProxy(ends.client), listener.tls !== undefined),
          accepted: (accepted) => connections.serve(accepted, http2),
          refused: (reason) => counts.refuse(reason),
        });
        return { settings: listener, field, acceptor };
      });
      const { commit, abandon } = await listeners.prepare(specs);
      return {
        abandon,
        commit() {
          connections.limit(limits);
          commit();
          declaredPorts.clear();
          for (const { bound, port } of listeners.all) declaredPorts.set(bound.port, port);
        },
      };
    },
    open: () => listeners.open(),
    addresses: () => listeners.addresses(),

    status,
    async drain(graceMs) {
      connections.drain();
      await sleep(graceMs);
      await listeners.takeQueued();
      listeners.close();
      await connections.close(timerMs(shared.limits.drainMs));
    },
    async close() {
      listeners.close();
      await connections.close(0);
    },
  };
}
