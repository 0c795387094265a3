import { once } from "node:events";
import { type IncomingMessage, request } from "node:http";
import { connect, isIP, type Socket } from "node:net";
import { connect as connectTls, type SecureContext } from "node:tls";
import { formatProxyHeader } from "./proxy-protocol.ts";

/** What a heartbeat sends, whichever address it goes to. */
export interface ProbePlan {
  port: number;
  host: string;
  path: string;
  proxyProtocol: boolean;
  tls: { context: SecureContext; verify: boolean } | undefined;
}

export type ProbeResult =
  | { outcome: "alive" }
  /** `unroutable`: this replica has no way to reach that family of addresses, which says nothing of the target. */
  | { outcome: "failed" | "unroutable"; message: string };

const MAX_BODY_BYTES = 256 * 1024;
const UNROUTABLE = ["ENETUNREACH", "EADDRNOTAVAIL", "EAFNOSUPPORT"];
const CAUSES: Record<string, string | undefined> = {
  ECONNREFUSED: "the connection was refused",
  ECONNRESET: "the connection was closed before an answer",
};

function secure(socket: Socket, { host, tls }: ProbePlan): Socket {
  if (!tls) return socket;
  const name = host.replace(/:[0-9]+$/, "").replace(/^\[|\]$/g, "");
  const servername = isIP(name) ? undefined : name;
  return connectTls({ socket, host: name, servername, secureContext: tls.context, rejectUnauthorized: tls.verify });
}

/** Sends a GET on a new connection, as a new client would. Never rejects; an abort counts as a timeout. */
export async function probeAddress(address: string, plan: ProbePlan, signal: AbortSignal): Promise<ProbeResult> {
  const socket = connect({ host: address, port: plan.port, signal }).on("error", () => {});
  try {
    await once(socket, "connect");
    if (plan.proxyProtocol) await new Promise((written) => socket.write(formatProxyHeader("V2"), written));
    const headers = { Host: plan.host, "User-Agent": "spindrift-heartbeat", Connection: "close" };
    const sent = request({ createConnection: () => secure(socket, plan), path: plan.path, headers, signal });
    sent.on("error", () => {}).end();
    const [response] = (await once(sent, "response", { signal })) as [IncomingMessage];

    // A short body is read to its end, so that the target does not log a client that hung up.
    let bytes = 0;
    response.on("error", () => {});
    response.on("data", (chunk: Buffer) => (bytes += chunk.length) > MAX_BODY_BYTES && socket.destroy());
    response.on("close", () => socket.destroy());
    const status = response.statusCode ?? 0;
    if (status === 421) return { outcome: "failed", message: `it does not serve ${plan.host}; set heartbeat.host` };
    return status >= 500 ? { outcome: "failed", message: `it answered ${status}` } : { outcome: "alive" };
  } catch (error) {
    socket.destroy();
    const { code = "", message, reason } = error as NodeJS.ErrnoException & { reason?: string };
    if (signal.aborted) return { outcome: "failed", message: "it did not answer in time" };
    if (UNROUTABLE.includes(code)) return { outcome: "unroutable", message: "this replica has no route to it" };
    return { outcome: "failed", message: CAUSES[code] ?? (reason ?? message).slice(0, 512) };
  }
}
