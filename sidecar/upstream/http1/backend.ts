import type { Readable } from "node:stream";
import { Fields } from "../../http/fields.ts";
import { tokenList } from "../../http/hop-by-hop.ts";
import { NO_BODY, type Response } from "../../http/response.ts";
import type { Clock } from "../../runtime/clock.ts";
import type { Backend } from "../backend.ts";
import { createDial, hostnameOf, type TcpDialler } from "../dial.ts";
import { UpstreamFailure } from "../failure.ts";
import type { OriginHealth } from "../health.ts";
import { formatProxyHeader } from "../proxy-protocol.ts";
import { ResolvedAddresses, type Resolver } from "../resolver.ts";
import { isRetryable } from "../retryable.ts";
import type { HttpBackendSettings } from "../settings.ts";
import { proxyTargetOf, type UpstreamRequest } from "../upstream.ts";
import { OriginUrlMapping } from "../url-mapping.ts";
import { OriginConnection } from "./connection.ts";
import { ConnectionPool } from "./connection-pool.ts";
import { Http1Exchange, type Http1ExchangeOwner } from "./exchange.ts";
import { runHealthChecks } from "./health-checks.ts";

export interface HttpBackendDependencies {
  clock: Clock;
  resolver: Resolver;
  dialler?: TcpDialler;
  health: OriginHealth;
  /** Called when a body fails after its head has been passed on. */
  onCutShort(failure: UpstreamFailure): void;
}

/** A request that cannot be retried reuses only a connection that is too fresh for any origin to close as idle. */
const SAFE_IDLE_MS = 250;
const NEW_ONLY = -1;
const CHECK_FIELDS = Fields.of({ "User-Agent": "spindrift-health-check" });

/** The request body. It is read lazily and never destroyed, so that an early response still reaches the client. */
async function* upload(stream: Readable): AsyncGenerator<Buffer> {
  try {
    yield* stream.iterator({ destroyOnReturn: false });
  } catch (error) {
    throw new UpstreamFailure("upload-cut-short", "sent", error);
  }
}

/** Drops an upgrade to HTTP or TLS, which would take further requests past the site's access rules. */
function allowedUpgrade(upgrade: string | undefined): string | undefined {
  return tokenList(upgrade).some((protocol) => /^(h2c?|http|tls)(\/|$)/.test(protocol)) ? undefined : upgrade;
}

/** An origin may close an idle connection just as it is reused. That is no failure, and costs no retry. */
function metStaleConnection(
  { side, reason, progress }: UpstreamFailure,
  connection: OriginConnection,
  repeatable: boolean,
): boolean {
  if (side !== "origin" || connection.idleSinceMs === undefined) return false;
  return progress === "unsent" || (progress === "unheard" && reason === "origin-hung-up" && repeatable);
}

/** The backend for an origin with a URL. */
export function createHttpBackend(settings: HttpBackendSettings, deps: HttpBackendDependencies): Backend {
  const { clock, resolver, dialler, health, onCutShort } = deps;
  const { timeouts, proxyProtocol, healthCheck, role } = settings;
  const url = new URL(settings.url);
  const urls = new OriginUrlMapping(url, settings.host);
  const addresses = new ResolvedAddresses(hostnameOf(url), resolver, clock);
  const dial = createDial(settings, addresses, dialler);
  const connections = new ConnectionPool(settings, dial, addresses, clock);
  // A PROXY header speaks for one client, so its connection carries one request.
  const owner: Http1ExchangeOwner = {
    release: proxyProtocol ? closeConnection : (used) => connections.release(used),
    onCutShort,
  };
  const retired = new AbortController();
  let checking: Promise<void> | undefined;

  function closeConnection({ socket }: OriginConnection): void {
    socket.destroy();
  }

  function send(
    connection: OriginConnection,
    outgoing: UpstreamRequest,
    path: string,
    host: string,
    reportTo: Http1ExchangeOwner,
  ): Promise<Response> {
    const { method, body } = outgoing;
    const headers = outgoing.headers.toRaw();
    headers.push("host", host);
    if (body?.length !== undefined) headers.push("content-length", String(body.length));
    const exchange = new Http1Exchange(connection, outgoing, reportTo);
    const options = {
      method,
      path,
      headers,
      // undici takes any async iterable, though its types do not say so.
      body: body && body.length !== 0 ? (upload(body.stream) as unknown as Readable) : null,
      upgrade: allowedUpgrade(outgoing.upgrade),
      // When this is undefined, undici also closes after a HEAD or an unexpected body, which faulty origins misframe.
      reset: reportTo.release === closeConnection || undefined,
      headersTimeout: timeouts.firstByteMs,
      bodyTimeout: timeouts.idleMs,
    };
    connection.dispatch(options, exchange);
    return exchange.response;
  }

  /** Uses a new connection outside the limit, so that a busy origin passes and one that accepts no more fails. */
  async function probe(target: string, host: string, signal: AbortSignal): Promise<Response> {
    const connection = new OriginConnection(await dial(proxyProtocol && formatProxyHeader(proxyProtocol), signal), 0);
    const outgoing = { method: "GET", target, headers: CHECK_FIELDS, signal };
    return send(connection, outgoing, target, host, { release: closeConnection, onCutShort() {} });
  }

  async function openTunnel(signal: AbortSignal | undefined): Promise<Response> {
    const { socket: tunnel } = await connections.acquire({ maxIdleMs: NEW_ONLY, signal });
    tunnel.allowHalfOpen = true;
    return { status: 200, headers: Fields.none, body: NO_BODY, length: undefined, tunnel };
  }

  return {
    async fetch(request, outgoing) {
      const isTunnel = outgoing.method === "CONNECT";
      if (isTunnel && role === "destination") return openTunnel(outgoing.signal);
      const path = role === "proxy" ? proxyTargetOf(request, outgoing) : urls.originTarget(outgoing.target);
      const host = isTunnel ? path : (settings.host ?? request.authority);
      const preamble = proxyProtocol && formatProxyHeader(proxyProtocol, request);
      const repeatable = isRetryable(outgoing);
      for (let maxIdleMs = repeatable ? Infinity : SAFE_IDLE_MS; ; maxIdleMs = NEW_ONLY) {
        const connection = await connections.acquire({ maxIdleMs, preamble, signal: outgoing.signal });
        try {
          const response = await send(connection, outgoing, path, host, owner);
          response.headers = urls.rewriteLocations(response.headers, request.authority);
          return response;
        } catch (error) {
          if (!metStaleConnection(error as UpstreamFailure, connection, repeatable)) throw error;
        }
      }
    },

    start() {
      if (!healthCheck) return;
      const { path, host } = healthCheck;
      checking = runHealthChecks(healthCheck, (signal) => probe(path, host, signal), health, retired.signal);
    },

    load: () => connections.load(),

    async retire() {
      retired.abort();
      await Promise.all([checking, connections.retire()]);
    },

    abort: () => connections.abort(),
  };
}
