import type { Socket } from "node:net";
import { timerMs } from "../../crds/fields/units.ts";
import type { RenderedSecrets } from "../../crds/rendered.ts";
import type { AcceptorSettings } from "../../crds/site/listeners.ts";
import { compileNetworks, parseAddress } from "../http/address.ts";
import type { ConnectionEnds } from "../http/request.ts";
import { noteAccepted } from "./http1/write-batch.ts";
import { type ProxyFault, readProxyHeader } from "./proxy-protocol.ts";
import { type Certificate, createHandshake, loadCertificates } from "./tls.ts";

/** A connection on which HTTP can begin. */
export interface AcceptedConnection {
  /** Carries the plain text. It may be paused, with bytes waiting in it. */
  socket: Socket;
  /** The same as `socket`, or what lies beneath its TLS. */
  tcp: Socket;
  secure: boolean;
  ends: ConnectionEnds;
}

/** Closes so that the client sees a failure, and frees at once what the kernel holds for it. */
export function reset({ socket, tcp }: Pick<AcceptedConnection, "socket" | "tcp">): void {
  // A socket that is shutting down cannot be reset.
  if (!tcp.destroyed && socket.writable) tcp.resetAndDestroy();
  socket.destroy();
}

export type AcceptFault = ProxyFault | "proxy-untrusted" | "proxy-timeout" | "tls-handshake" | "tls-timeout";

interface AcceptorOptions {
  secrets: RenderedSecrets["values"];
  /** Where the settings stand in the resource, such as `spec.listeners[0]`. */
  field: string;
  /** For ALPN, in order of preference. */
  protocols: string[];
  /** For the PROXY header, and again for the handshake. */
  timeoutMs: number;
  /** Called once the real addresses are known, before TLS. If it returns false, it has dealt with the socket. */
  admits?(tcp: Socket, ends: ConnectionEnds): boolean;
  accepted(connection: AcceptedConnection): void;
  /** The socket is closed already. */
  refused(reason: AcceptFault): void;
}

export interface Acceptor {
  /** Takes a socket from a server that has `pauseOnConnect`. */
  accept(tcp: Socket): void;
  certificates: Certificate[];
}

/** The PROXY specification asks for this much, to cover a TCP retransmission. */
const MIN_PROXY_WAIT_MS = 3000;

function endsOf(tcp: Socket): ConnectionEnds | undefined {
  const [client, server] = [parseAddress(tcp.remoteAddress ?? ""), parseAddress(tcp.localAddress ?? "")];
  return client && server && { client, clientPort: tcp.remotePort!, server, serverPort: tcp.localPort! };
}

/** Takes connections through the PROXY header and TLS, as far as the settings ask. Throws if a Secret is unusable. */
export function compileAcceptor({ tls, proxyProtocol }: AcceptorSettings, options: AcceptorOptions): Acceptor {
  const certificates = tls ? loadCertificates(tls, options.secrets, options.field) : [];
  const handshake = tls && createHandshake(certificates, options.protocols);
  const maySendProxy = proxyProtocol && compileNetworks(proxyProtocol.from);

  /** A stage ends once: by `pass`, by `fail`, by the deadline or by the client leaving. */
  function stage(tcp: Socket, timeoutMs: number, onTimeout: AcceptFault, onLeave: () => AcceptFault) {
    const timer = setTimeout(() => fail(onTimeout), timerMs(timeoutMs));
    const left = (): void => fail(onLeave());
    function pass(): void {
      clearTimeout(timer);
      tcp.off("close", left).off("end", left);
    }
    function fail(reason: AcceptFault): void {
      pass();
      tcp.destroy();
      options.refused(reason);
    }
    tcp.on("close", left).on("end", left);
    return { pass, fail };
  }

  function awaitProxyHeader(tcp: Socket, own: ConnectionEnds): void {
    let pieces: Buffer[] = [];
    let [heldBytes, neededBytes] = [0, 1];
    const waitMs = Math.max(options.timeoutMs, MIN_PROXY_WAIT_MS);
    const { pass, fail } = stage(tcp, waitMs, "proxy-timeout", () => (heldBytes ? "proxy-malformed" : "proxy-missing"));
    function take(piece: Buffer): void {
      pieces.push(piece);
      heldBytes += piece.length;
      if (heldBytes < neededBytes) return;
      const bytes = pieces.length === 1 ? piece : Buffer.concat(pieces);
      const header = readProxyHeader(bytes);
      if (header.state === "refused") return fail(header.reason);
      if (header.state === "partial") {
        [pieces, neededBytes] = [[bytes], header.neededBytes];
        return;
      }
      pass();
      tcp.pause().off("data", take);
      if (header.bytes < bytes.length) tcp.unshift(bytes.subarray(header.bytes));
      secure(tcp, header.ends ?? own);
    }
    tcp.on("data", take).resume();
  }

  function secure(tcp: Socket, ends: ConnectionEnds): void {
    if (options.admits && !options.admits(tcp, ends)) return;
    if (!handshake) return options.accepted({ socket: tcp, tcp, secure: false, ends });
    const { pass } = stage(tcp, options.timeoutMs, "tls-timeout", () => "tls-handshake");
    // The TLS socket inherits this, and a client that leaves during the handshake must close it.
    const { allowHalfOpen } = tcp;
    tcp.allowHalfOpen = false;
    handshake(tcp, (socket) => {
      pass();
      socket.allowHalfOpen = allowHalfOpen;
      options.accepted({ socket, tcp, secure: true, ends });
    });
  }

  function accept(tcp: Socket): void {
    noteAccepted();
    // A reset needs no handling here, since `close` follows it.
    tcp.on("error", () => {});
    const own = endsOf(tcp);
    if (!own) return void tcp.destroy();
    if (!maySendProxy) return secure(tcp, own);
    if (maySendProxy(own.client)) return awaitProxyHeader(tcp, own);
    tcp.destroy();
    options.refused("proxy-untrusted");
  }

  return { accept, certificates };
}
