import { formatEndpoint } from "../sidecar/message/address.ts";

/** Splits `address:port` as a replica reports it. */
export function splitEndpoint(endpoint: string): { host: string; port: number } {
  const colon = endpoint.lastIndexOf(":");
  return { host: endpoint.slice(0, colon).replace(/^\[|\]$/g, ""), port: Number(endpoint.slice(colon + 1)) };
}

export function isWildcard(host: string): boolean {
  return host === "0.0.0.0" || host === "::";
}

/** Where this machine reaches a listener that may be bound to every address. */
export function dialable(endpoint: string): string {
  const { host, port } = splitEndpoint(endpoint);
  return isWildcard(host) ? formatEndpoint("127.0.0.1", port) : endpoint;
}
