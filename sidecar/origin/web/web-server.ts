import type { Readable } from "node:stream";
import type { Clock } from "../../clock.ts";
import { Fields } from "../../message/fields.ts";
import { tokenList } from "../../message/hop-by-hop.ts";
import { NO_BODY, type Response } from "../../message/response.ts";
import { Failure } from "../failure.ts";
import type { Health } from "../health.ts";
import type { Source } from "../origin.ts";
import { isRepeatable } from "../repeatable.ts";
import { type Ask, proxyTargetOf } from "../upstream.ts";
import { Addresses, type Resolver } from "./addresses.ts";
import { runChecks } from "./checks.ts";
import { Connection } from "./connection.ts";
import { Connections } from "./connections.ts";
import { createDial, type Dialler, hostnameOf } from "./dial.ts";
import { Exchange, type Owner } from "./exchange.ts";
import { Mount } from "./mount.ts";
import { proxyHeader } from "./proxy-header.ts";
import type { WebSettings } from "./settings.ts";

export interface Surroundings {
  clock: Clock;
  resolver: Resolver;
  dialler?: Dialler;
  health: Health;
  onCutShort: Owner["onCutShort"];
}

/** A request that cannot be sent twice reuses a connection only long before any origin would close it as idle. */
const SURELY_OPEN_MS = 250;
const NEW_ONLY = -1;
const CHECK_FIELDS = Fields.of({ "User-Agent": "spindrift-health-check" });

/** Read only once the request is on its way, and never destroyed: an early answer must still reach the client. */
async function* upload(stream: Readable): AsyncGenerator<Buffer> {
  try {
    yield* stream.iterator({ destroyOnReturn: false });
  } catch (error) {
    throw new Failure("upload-cut-short", "sent", error);
  }
}

/** A tunnel that carried HTTP would take further requests past the site's access rules. */
function tunnelled(upgrade: string | undefined): string | undefined {
  return tokenList(upgrade).some((protocol) => /^(h2c?|http|tls)(\/|$)/.test(protocol)) ? undefined : upgrade;
}

/** An origin may close an idle connection just as it is reused. That is no failure, and costs no retry. */
function metStaleConnection({ side, reason, progress }: Failure, connection: Connection, repeatable: boolean): boolean {
  if (side !== "origin" || connection.idleSinceMs === undefined) return false;
  return progress === "unsent" || (progress === "unheard" && reason === "origin-hung-up" && repeatable);
}

/** An origin with a URL. */
export function createWebServer(settings: WebSettings, surroundings: Surroundings): Source {
  const { clock, resolver, dialler, health, onCutShort } = surroundings;
  const { timeouts, proxyProtocol, healthCheck, role } = settings;
  const url = new URL(settings.url);
  const mount = new Mount(url, settings.host);
  const addresses = new Addresses(hostnameOf(url), resolver, clock);
  const dial = createDial(settings, addresses, dialler);
  const connections = new Connections(settings, dial, addresses, clock);
  // A PROXY header speaks for one client, so its connection carries one request.
  const owner: Owner = { release: proxyProtocol ? hangUp : (used) => connections.release(used), onCutShort };
  const retired = new AbortController();
  let checking: Promise<void> | undefined;

  function hangUp({ socket }: Connection): void {
    socket.destroy();
  }

  function send(connection: Connection, ask: Ask, path: string, host: string, reportTo: Owner): Promise<Response> {
    const { method, body } = ask;
    const headers = ask.headers.toRaw();
    headers.push("host", host);
    if (body?.length !== undefined) headers.push("content-length", String(body.length));
    const exchange = new Exchange(connection, ask, reportTo);
    const options = {
      method,
      path,
      headers,
      // undici takes any async iterable, though its types do not say so.
      body: body && body.length !== 0 ? (upload(body.stream) as unknown as Readable) : null,
      upgrade: tunnelled(ask.upgrade),
      // Left to itself, undici also closes after a HEAD or an unexpected body, where faulty origins lose step.
      reset: reportTo.release === hangUp || undefined,
      headersTimeout: timeouts.firstByteMs,
      bodyTimeout: timeouts.idleMs,
    };
    connection.dispatch(options, exchange);
    return exchange.response;
  }

  /** On a new connection outside the cap: a busy origin is not down, and one that takes no connections is. */
  async function probe(target: string, host: string, signal: AbortSignal): Promise<Response> {
    const connection = new Connection(await dial(proxyProtocol && proxyHeader(proxyProtocol), signal), 0);
    const ask = { method: "GET", target, headers: CHECK_FIELDS, signal };
    return send(connection, ask, target, host, { release: hangUp, onCutShort() {} });
  }

  async function openTunnel(signal: AbortSignal | undefined): Promise<Response> {
    const { socket: tunnel } = await connections.acquire({ maxIdleMs: NEW_ONLY, signal });
    tunnel.allowHalfOpen = true;
    return { status: 200, headers: Fields.none, body: NO_BODY, length: undefined, tunnel };
  }

  return {
    async fetch(request, ask) {
      const isTunnel = ask.method === "CONNECT";
      if (isTunnel && role === "destination") return openTunnel(ask.signal);
      const path = role === "proxy" ? proxyTargetOf(request, ask) : mount.inward(ask.target);
      const host = isTunnel ? path : (settings.host ?? request.authority);
      const preamble = proxyProtocol && proxyHeader(proxyProtocol, request);
      const repeatable = isRepeatable(ask);
      for (let maxIdleMs = repeatable ? Infinity : SURELY_OPEN_MS; ; maxIdleMs = NEW_ONLY) {
        const connection = await connections.acquire({ maxIdleMs, preamble, signal: ask.signal });
        try {
          const response = await send(connection, ask, path, host, owner);
          response.headers = mount.outward(response.headers, request.authority);
          return response;
        } catch (error) {
          if (!metStaleConnection(error as Failure, connection, repeatable)) throw error;
        }
      }
    },

    start() {
      if (!healthCheck) return;
      const { path, host } = healthCheck;
      checking = runChecks(healthCheck, (signal) => probe(path, host, signal), health, retired.signal);
    },

    load: () => connections.load(),

    async retire() {
      retired.abort();
      await Promise.all([checking, connections.retire()]);
    },

    abort: () => connections.abort(),
  };
}
