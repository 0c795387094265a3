import { createSocket } from "node:dgram";
import { once } from "node:events";
import { createServer } from "node:net";
import { isWildcardHost, splitEndpoint } from "../../crds/shared/address.ts";
import type { ExposedPort } from "../../operator/plan/resource.ts";

export type BoundPort = Pick<ExposedPort, "protocol" | "port">;

export function samePort(a: BoundPort, b: BoundPort): boolean {
  return a.port !== 0 && a.port === b.port && a.protocol === b.protocol;
}

/** Why the port cannot be bound just now, with the remedy. Undefined if it can. */
export async function tryBind(address: string, { protocol, port }: BoundPort): Promise<string | undefined> {
  const socket =
    protocol === "TCP"
      ? createServer((client) => client.destroy()).listen(port, address)
      : createSocket(address.includes(":") ? "udp6" : "udp4").bind(port, address);
  try {
    await once(socket, "listening");
    return undefined;
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    const remedy = "choose another port, or 0 for a free one";
    if (code === "EADDRINUSE")
      return `${protocol} port ${port} is in use on ${address}; stop what holds it, or ${remedy}`;
    if (code === "EACCES") return `this user may not listen on port ${port}; ${remedy}`;
    if (code === "EADDRNOTAVAIL") return `${address} is not an address of this machine; give another --address`;
    return `cannot listen on ${address}: ${message}`;
  } finally {
    await new Promise<unknown>((closed) => socket.close(() => closed(undefined)));
  }
}

/** Where this machine reaches a listener that may be bound to every address. */
export function dialable(endpoint: string): string {
  const { host, port } = splitEndpoint(endpoint);
  return isWildcardHost(host) ? `127.0.0.1:${port}` : endpoint;
}
