import { randomBytes, X509Certificate } from "node:crypto";
import type { Socket } from "node:net";
import { createSecureContext, createServer, type SecureContext, type TLSSocket } from "node:tls";
import type { RenderedSecrets } from "../../crds/rendered.ts";
import { type AcceptorSettings, pemOf } from "../../crds/site/listeners.ts";

export interface Certificate {
  secretName: string;
  x509: X509Certificate;
  options: { cert: string; key: string };
  context: SecureContext;
}

/** The default certificate comes first. `field` is where the listener stands in the resource. */
export function loadCertificates(
  { secretName, extraSecretNames = [] }: NonNullable<AcceptorSettings["tls"]>,
  secrets: RenderedSecrets["values"],
  field: string,
): Certificate[] {
  return [secretName, ...extraSecretNames].map((name) => {
    const options = { cert: pemOf(secrets[name], "tls.crt"), key: pemOf(secrets[name], "tls.key") };
    try {
      const context = createSecureContext(options);
      return { secretName: name, x509: new X509Certificate(options.cert), options, context };
    } catch (cause) {
      const remedy = "give it a matching tls.crt and tls.key in PEM form";
      throw new Error(`${field}.tls: Secret ${name} is not usable (${(cause as Error).message}); ${remedy}`, { cause });
    }
  });
}

/** A certificate that names the host wins over one that covers it with a wildcard. */
function choose(certificates: Certificate[], name: string): Certificate | undefined {
  // To OpenSSL, a leading dot asks for any subdomain.
  if (!/^\w[\w.-]*$/.test(name)) return undefined;
  return (
    certificates.find(({ x509 }) => x509.checkHost(name, { wildcards: false })) ??
    certificates.find(({ x509 }) => x509.checkHost(name, { partialWildcards: false }))
  );
}

const TICKET_KEYS_LIFE_MS = 12 * 60 * 60 * 1000;
let tickets = { keys: randomBytes(48), madeMs: performance.now() };

/** Session ticket keys outlive an edit, so that clients can resume, and are replaced often, for forward secrecy. */
function ticketKeys(): Buffer {
  const nowMs = performance.now();
  if (nowMs - tickets.madeMs > TICKET_KEYS_LIFE_MS) tickets = { keys: randomBytes(48), madeMs: nowMs };
  return tickets.keys;
}

/** Calls back once the handshake is done. If it fails, the TCP socket closes instead. */
type Handshake = (tcp: Socket, done: (socket: TLSSocket) => void) => void;

export function createHandshake(certificates: Certificate[], protocols: string[]): Handshake {
  const server = createServer({
    ...certificates[0]!.options,
    ALPNProtocols: protocols,
    SNICallback: (name, done) => done(null, choose(certificates, name)?.context),
  });
  // Node does not say which TCP socket a TLS socket wraps, so they are matched by address and port.
  const waiting = new Map<string, (socket: TLSSocket) => void>();
  const nameOf = (socket: Socket): string => `${socket.remoteAddress} ${socket.remotePort} ${socket.localAddress}`;
  server.on("tlsClientError", (_, socket) => socket.destroy());
  server.on("secureConnection", (socket) => {
    socket.on("error", () => {}).disableRenegotiation();
    const done = waiting.get(nameOf(socket));
    if (done) done(socket);
    else socket.destroy();
  });
  return (tcp, done) => {
    const name = nameOf(tcp);
    waiting.set(name, done);
    tcp.once("close", () => waiting.get(name) === done && waiting.delete(name));
    server.setTicketKeys(ticketKeys());
    server.emit("connection", tcp);
  };
}
