import { once } from "node:events";
import { connect, isIP, type LookupFunction, type Socket } from "node:net";
import { connect as connectTls, createSecureContext, type TLSSocket } from "node:tls";
import { startDeadline } from "../runtime/wait.ts";
import { type FailureReason, failureReasonOf, UpstreamFailure } from "./failure.ts";
import type { ResolvedAddresses } from "./resolver.ts";
import type { HttpBackendSettings } from "./settings.ts";

/** Opens a connection that is ready for a request. Rejects with an UpstreamFailure. */
export type OriginDial = (preamble: Buffer | undefined, signal: AbortSignal) => Promise<Socket>;

/** Starts a TCP connection to one of `addresses`, which the host has resolved to. */
export type TcpDialler = (to: { host: string; port: number; addresses: string[] }) => Socket;

/** How long one of several addresses is given before the next is tried. */
const ADDRESS_TIMEOUT_MS = 1000;
const TCP_KEEP_ALIVE_MS = 30_000;

export function hostnameOf(url: URL): string {
  return url.hostname.replace(/^\[|\]$/g, "");
}

const openTcp: TcpDialler = ({ host, port, addresses }) => {
  const all = addresses.map((address) => ({ address, family: isIP(address) }));
  const lookup: LookupFunction = (_name, _options, done) => process.nextTick(done, null, all);
  return connect({
    host,
    port,
    lookup,
    autoSelectFamily: true,
    autoSelectFamilyAttemptTimeout: ADDRESS_TIMEOUT_MS,
    noDelay: true,
    keepAlive: true,
    keepAliveInitialDelay: TCP_KEEP_ALIVE_MS,
  });
};

export function createDial(
  { url, tls, timeouts }: HttpBackendSettings,
  addresses: ResolvedAddresses,
  dialler = openTcp,
): OriginDial {
  const parsed = new URL(url);
  const host = hostnameOf(parsed);
  const port = Number(parsed.port || (tls ? 443 : 80));
  // The configured CA is trusted even if it is an intermediate or the origin's own certificate.
  const secureContext =
    tls && createSecureContext({ ca: tls.ca, cert: tls.cert, key: tls.key, allowPartialTrustChain: Boolean(tls.ca) });
  const servername = tls?.serverName ?? (isIP(host) ? undefined : host);
  let session: Buffer | undefined;

  return async (preamble, cancelled) => {
    const { signal, clear } = startDeadline(timeouts.connectMs, cancelled);
    let socket: Socket | undefined;
    try {
      const found = await Promise.race([addresses.next(), once(signal, "abort").then(() => [])]);
      signal.throwIfAborted();
      // An error between two stages, or before the first request, shows when the socket is next used.
      socket = dialler({ host, port, addresses: found }).on("error", () => {});
      await once(socket, "connect", { signal });
      if (preamble) socket.write(preamble);
      if (!secureContext) return socket;
      socket = connectTls({ socket, host, servername, secureContext, session, ALPNProtocols: ["http/1.1"] });
      socket.on("error", () => {}).on("session", (ticket: Buffer) => (session = ticket));
      await once(socket, "secureConnect", { signal });
      return socket;
    } catch (error) {
      socket?.destroy();
      if (cancelled.aborted) throw new UpstreamFailure("client-left");
      addresses.expire();
      session = undefined;
      if (!signal.aborted) throw new UpstreamFailure(reasonWhileDialling(error as Error, socket), "unsent", error);
      const detail = `no connection within ${timeouts.connectMs} ms`;
      throw new UpstreamFailure(socket ? "origin-connect-timeout" : "origin-resolve-timeout", "unsent", detail);
    } finally {
      clear();
    }
  };
}

function reasonWhileDialling(error: NodeJS.ErrnoException, socket: Socket | TLSSocket | undefined): FailureReason {
  if (!socket) return "origin-unresolved";
  if ("encrypted" in socket)
    return socket.authorizationError ? "origin-certificate" : (failureReasonOf(error) ?? "origin-tls");
  return failureReasonOf(error) ?? (error.code === "ETIMEDOUT" ? "origin-connect-timeout" : "origin-unreachable");
}
